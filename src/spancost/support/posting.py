"""Sending JSON to a service, with a few tries."""

import http.client
import json
import time
import urllib.error
import urllib.request
from collections.abc import Mapping

TIMEOUT = 5.0
RETRY_DELAYS = (1.0, 4.0)


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    def redirect_request(self, *_: object, **__: object) -> None:
        """It would be followed with a GET, and look like success."""


def slack_message(text: str) -> dict[str, object]:
    """Slack reads these three characters as markup, such as <!channel>."""
    escaped = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return {"text": escaped, "mrkdwn": False, "unfurl_links": False}


def post(url: str, document: object, headers: Mapping[str, str] = {}) -> str:
    """Returns why it failed, in words that do not show the URL, or nothing."""
    body = json.dumps(document).encode()
    failure = ""
    for delay in (0, *RETRY_DELAYS):
        time.sleep(delay)
        try:
            request = urllib.request.Request(url, body, {"Content-Type": "application/json", **headers})
            urllib.request.build_opener(_NoRedirects).open(request, timeout=TIMEOUT).close()
        except urllib.error.HTTPError as error:
            error.close()
            failure = f"it answered {error.code}"
            if error.code < 500 and error.code != 429:
                break
        except (OSError, ValueError, http.client.HTTPException) as error:
            failure = f"it cannot be reached ({type(error).__name__})"
        else:
            return ""
    return failure
