const POLL_MS = 1000;

// What finds an element again after a redraw: its row's key, its address, and how many like it come before.
function placesIn(view) {
  const seen = new Map();
  return new Map([...view.querySelectorAll("a, summary, details, .scroll")].map(each => {
    const kind = [each.tagName, each.closest("details")?.dataset.key, each.getAttribute("href")].join(" ");
    seen.set(kind, (seen.get(kind) ?? 0) + 1);
    return [`${kind} ${seen.get(kind)}`, each];
  }));
}

async function redraw(shown) {
  const page = new DOMParser().parseFromString(await (await fetch(location.href)).text(), "text/html");
  const fresh = page.getElementById("view");
  if (page.getElementById("loading")) {
    return location.reload();
  }
  if (!fresh?.dataset.version) {
    throw new Error("the page was refused");
  }
  const before = [...placesIn(shown)].map(([place, each]) => [place, each.open, each.scrollLeft, each === document.activeElement]);
  const after = placesIn(fresh);
  shown.querySelectorAll(".js-plotly-plot").forEach(chart => Plotly.purge(chart));
  shown.replaceWith(fresh);
  for (const [place, open, scrollLeft, hasFocus] of before.filter(([place]) => after.has(place))) {
    Object.assign(after.get(place), {open}, scrollLeft && {scrollLeft});
    if (hasFocus) {
      after.get(place).focus({preventScroll: true});
    }
  }
  drawCharts();
}

async function follow() {
  const shown = document.getElementById("view");
  try {
    const version = document.hidden ? shown.dataset.version : await (await fetch("/api/version")).json();
    const isNew = version !== shown.dataset.version;
    const isSelected = !getSelection().isCollapsed && getSelection().containsNode(shown, true);
    document.getElementById("paused").hidden = !(isNew && isSelected);
    if (isNew && !isSelected) {
      await redraw(shown);
    }
    document.getElementById("offline").hidden = true;
  } catch {
    document.getElementById("offline").hidden = false;
  }
  setTimeout(follow, POLL_MS);
}

if (document.getElementById("view").dataset.version) {
  setTimeout(follow, POLL_MS);
}

// After a typo, the address is that of the view that is shown.
if (document.getElementById("corrected")) {
  history.replaceState(null, "", document.getElementById("corrected").dataset.url);
}

// Going back, a browser would show what was typed last, beside the figures from before that.
addEventListener("pageshow", ({persisted}) => persisted && [...document.forms].forEach(form => form.reset()));

// Empty fields would only clutter the URL.
document.addEventListener("formdata", ({formData}) => {
  const filled = [...formData].filter(([, value]) => value);
  new Set(formData.keys()).forEach(name => formData.delete(name));
  filled.forEach(([name, value]) => formData.append(name, value));
}, true);

document.getElementById("copy")?.addEventListener("click", async ({target}) => {
  const entry = document.getElementById("entry");
  try {
    await navigator.clipboard.writeText(entry.textContent);
    target.textContent = "Copied";
  } catch {  // without TLS, a browser offers no clipboard beyond loopback
    getSelection().selectAllChildren(entry);
  }
});
