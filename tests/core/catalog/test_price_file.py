import json
import os
import re
import time

import jsonschema
import pytest
import yaml

from spancost import ConfigError, CostSpanProcessor, register_model
from spancost.core.catalog import live
from spancost.core.catalog.listing import as_price_file
from spancost.core.catalog.live import LivePrices
from spancost.core.catalog.price_file import read_price_file
from tests.support import CALL_USD, ROOT, App, chat, cli, eventually

EXAMPLES = ROOT / "pricing/examples"
HOUSE = """models:
  - model: café-chat
    prices: {input: 0.1, output: 4}
    rules:
      - {from: 2030-03-31, above: 200000, prices: {input: 9}}
"""
HOUR = 3_600_000


def cost(prices, attributes, **more):
    return App(prices=prices).span(attributes, **more).get("llm.cost.total")


def test_the_designs_file(write):
    path = write(
        "prices.yaml",
        r"""
models:
  - model: house-chat
    provider: acme
    match: '^house-chat(-v\d+)?$'
    prices: {input: 1.00, output: 4.00, cache_read: 0.10}
  - extends: openai/gpt-4o
    prices: {input: 2.00}
aliases:
  prod-chat: openai/gpt-4o-mini
""",
    )
    for provider in ({}, {"provider": "acme"}, {"provider": "openai"}):
        assert cost(path, chat("House-Chat-v2", cache_read=500, **provider)) == 0.00095
    assert cost(path, chat("house-chat", provider="groq")) is None
    assert [cost(path, chat(name)) for name in ("gpt-4o", "gpt-4o-2024-08-06", "gpt-4o-2024-05-13")] == [
        0.003,
        0.003,
        0.0065,
    ]
    assert cost(path, chat("prod-chat") | {"gen_ai.response.model": "gpt-4o"}) == 0.00021


def test_the_worked_examples():
    negotiated, own, tuned = (EXAMPLES / name for name in ("negotiated.yaml", "self-hosted.toml", "fine-tune.json"))
    profile = "arn:aws:bedrock:eu-west-1:111122223333:application-inference-profile/abc123def456"
    assert [cost(negotiated, chat(name)) for name in ("gpt-4o", "claude-sonnet-4-5", profile)] == [
        0.0028,
        0.003825,
        0.00495,
    ]
    assert [cost(own, chat("house-chat-v3"), at=at) for at in (0, 11 * HOUR)] == [0.00036, 0.00023]
    result = App(prices=own).span(chat("house-chat", 40_000, 0) | {"llm.token_count.prompt_details.diagram": 10_000})
    assert (result["llm.cost.prompt_details.input"], result["llm.cost.prompt_details.diagram"]) == (0.012, 0.005)
    assert cost(tuned, chat("ft:gpt-4.1-mini-2025-04-14:acme:support:x1")) == 0.00112
    schema = json.loads((ROOT / "pricing/prices.schema.json").read_text())
    for path in (negotiated, tuned):
        jsonschema.validate(yaml.safe_load(path.read_text()), schema)


def test_the_xai_call_whose_reasoning_is_on_top(write):
    path = write(
        "p.toml",
        '[[models]]\nmodel = "grok-x"\nprovider = "xai"\nprices = {input = 1.25, cache_read = 0.20, output = 2.50}',
    )
    call = chat("grok-x", 10_120, 1_499, cache_read=128, reasoning=2_809, provider="x_ai") | {
        "gen_ai.usage.total_tokens": 14_428
    }
    assert cost(path, call) == 0.0232856
    flags = "--input 10120 --cache-read 128 --output 1499 --reasoning 2809 --total 14428 --json"
    assert json.loads(cli("price", "grok-x", "--prices", path, *flags.split()).stdout)["total_usd"] == 0.0232856


def test_only_the_most_specific_adjustment_applies(write):
    path = write(
        "p.yaml",
        "adjustments: [{markup: 10%}, {provider: OpenAI, discount: 20}, {model: gpt-4o-2024-08-06, discount: 50}]",
    )
    assert [cost(path, chat(name)) for name in ("claude-sonnet-4-5", "gpt-4.1", "gpt-4o")] == [
        0.00495,
        0.00224,
        0.00175,
    ]
    assert cost(path, chat() | {"gen_ai.usage.cost": 1.0}) == 1.0


def test_a_clones_own_price_holds_on_all_days_and_its_tiers_stay(write):
    path = write(
        "p.yaml",
        "models: [{extends: o3, prices: {input: 1, output: 1}}, {model: b, extends: a}, {model: a, extends: gpt-5}]",
    )
    assert cost(path, chat("o3"), at=-24 * 600 * HOUR) == 0.0011
    assert cost(path, chat("b", tier="flex")) == 0.001125


@pytest.mark.parametrize("model", ["gpt-5.4", "deepseek-chat", "us.anthropic.claude-sonnet-4-5-20250929-v1:0"])
def test_a_printed_clone_prices_as_its_original(write, model):
    path = write("clone.yaml", cli("prices", "clone", model).stdout)
    assert cost(path, chat(model, 300_000, cache_read=9)) == cost(None, chat(model, 300_000, cache_read=9))
    assert "(user)" in cli("price", model, "--input", 1, "--explain", "--prices", path).stdout


def test_register_model_reaches_a_running_processor_and_outranks_the_file(write):
    app = App(prices=write("p.yaml", "models: [{extends: gpt-4o, prices: {input: 1}}]"))
    assert app.span(chat("house"))["spancost.status"] == "unknown_model"
    register_model("house", prices={"input": 1, "output": 2})
    register_model(extends="openai/gpt-4o", prices={"output": 0})
    assert [app.span(chat(name))["llm.cost.total"] for name in ("house", "gpt-4o")] == [0.0012, 0.001]
    with pytest.raises(ConfigError, match=r"register_model\('x'\): prices.input: .* greater than or equal to 0"):
        register_model("x", prices={"input": -1})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("modles: []", "unknown key 'modles'; did you mean 'models'"),
        ("models: [{model: a, price: {input: 1}}]", r"models\[0\] \(a\): unknown key 'price'; did you mean 'prices'"),
        (
            "models: [{model: a, prices: {inptu: 1}}]",
            r"\(a\): prices: 'inptu' is not a token type; did you mean 'input'",
        ),
        ("models: [{model: a, prices: {input_audoi: 1}}]", "did you mean 'input_audio'"),
        ("models: [{model: a, prices: {input_tokens: 1}}]", "'input_tokens' looks like a typo"),
        ("models: [{model: a, prices: {input: -1}}]", r"\(a\): prices.input: .*greater than or equal to 0"),
        ("models: [{model: a, prices: {input: .nan}}]", "prices.input: '.nan' is not a number"),
        ("models: [{model: a, match: '(', prices: {input: 1}}]", "match: not a regular expression"),
        (
            "models: [{extends: openai/gpt-4oo}]",
            "extends: no definition is named 'openai/gpt-4oo'; did you mean 'openai/gpt-4o'",
        ),
        ("models: [{model: a, extends: b}, {model: b, extends: a}]", "extends: a cycle: a -> b -> a"),
        (
            "models: [{model: a, prices: {input: 1}}, {model: A, prices: {input: 2}}]",
            r"models\[1\] \(A\): .*already defined by models\[0\]",
        ),
        ("models: [{model: a, prices: {input: 1, input: 2}}]", "line 1: 'input' is given twice"),
        ("models: [{model: a, prices: {input: 2,50}}]", "a comma splits a number"),
        ("models: [{model: a, prices: {input: '2,50'}}]", "prices.input: '2,50' has a comma"),
        ("models: [{model: a, prices: {input: 1}, date: 01/02/2026}]", "date: '01/02/2026' can mean more than one day"),
        ("aliases: {a: nothing-like-it}", "aliases.a: no definition is named"),
        ("aliases: {a: b, b: a}", "aliases.a: a cycle"),
        ("adjustments: [{provider: opnai, discount: 5}]", "did you mean 'openai'"),
        ("adjustments: [{discount: 101}]", r"adjustments\[0\].discount"),
        ("version: 2", "format version 1, not 2"),
        ("", "the file is empty"),
        ("- a", "should be a mapping"),
        ("models: [", "line 2, column 1"),
        ("a: !!python/object/apply:os.getpid []", "could not determine a constructor"),
        pytest.param("[" * 30 + "]" * 30, "nested more than 20 levels", id="deep"),
        pytest.param("[" * 100_000, "nest", id="very deep"),
        pytest.param(
            "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}, *a{n}]\n" for n in range(40)),
            "with aliases expanded",
            id="bomb",
        ),
        pytest.param("#" * (17 << 20), "larger than the limit", id="large"),
    ],
)
def test_a_wrong_file_is_refused_by_name(write, text, message):
    path = write("prices.yaml", text)
    with pytest.raises(ConfigError, match=f"{re.escape(path)}: .*{message}"):
        CostSpanProcessor(prices=path)


def test_the_command_refuses_and_warns_without_a_traceback(write):
    assert (
        "prices.input"
        in cli(
            "prices", "check", write("a.json", '{"models": [{"model": "a", "prices": {"input": "x"}}]}'), code=1
        ).stderr
    )
    assert "line 1" in cli("prices", "check", write("a.toml", "models = [[ = 1\n"), code=1).stderr
    assert (
        "per token" in cli("prices", "check", write("a.yaml", "models: [{model: a, prices: {input: 2.5e-6}}]")).stderr
    )


@pytest.mark.parametrize(
    "saved",
    [
        *(HOUSE.encode(each) for each in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        HOUSE.replace("\n", "\r\n"),
        HOUSE.encode() + b"# Stra\xdfe\n",
        HOUSE.replace("é", "e\u0301"),
        *(HOUSE.replace("0.1", each) for each in ("1e-1", "'0.1'", ".10", "$0.10")),
        *(HOUSE.replace("200000", each) for each in ("200_000", "'200,000'", "200k", "0200000")),
        *(
            HOUSE.replace("2030-03-31", each)
            for each in ("31.03.2030", "3/31/2030", "'March 31, 2030'", "'2030-03-31T00:00:00Z'", "20300331")
        ),
        HOUSE.replace("prices", "Prices").replace("input", "INPUT"),
    ],
)
def test_a_file_as_people_save_it_reads_the_same(write, saved):
    clean, other = (
        [each | {"source": ""} for each in read_price_file(write("p.yaml", text)).index] for text in (HOUSE, saved)
    )
    assert other == clean
    assert clean[0]["rules"] == [{"from": "2030-03-31", "above": 200_000, "prices": {"input": 9}}]


def test_edits_are_picked_up_and_a_wrong_one_keeps_the_last_good_file(write, caplog):
    app = App(prices=(path := write("p.yaml", "aliases: {}")), refresh_interval=0.02)
    assert app.span(chat())["llm.cost.total"] == CALL_USD
    write("p.yaml", "adjustments: [{markup: 100}]")
    eventually(lambda: app.span(chat())["llm.cost.total"] == 2 * CALL_USD)
    # In one step: a file that is seen empty and then filled has changed twice, and is warned of twice.
    os.replace(write("draft.yaml", "adjustments: [{markup: lots}]"), path)
    eventually(lambda: "'lots' is not a number" in caplog.text)
    time.sleep(0.1)
    assert app.span(chat())["llm.cost.total"] == 2 * CALL_USD
    assert caplog.text.count("'lots'") == 1
    app.provider.shutdown()


def test_an_old_catalog_says_so_once(monkeypatch, caplog):
    monkeypatch.setattr(live.built_in(), "date", "2020-01-01")
    monkeypatch.setattr("spancost.support.logs._said", {})
    App(), App()
    assert caplog.text.count("days old") == 1


@pytest.mark.parametrize("model", ["deepseek-chat", "deepseek-reasoner", "deepseek-v4-pro"])
def test_an_edit_of_a_printed_clone_holds_at_all_hours(write, model):
    entry = yaml.safe_load(cli("prices", "clone", model).stdout)
    entry["models"][0]["prices"]["input"] *= 3
    path = write("clone.yaml", yaml.safe_dump(entry))
    for hour in range(0, 24, 5):
        listed, edited = (cost(each, chat(model, output=0), at=hour * HOUR) for each in (None, path))
        assert edited == pytest.approx(3 * listed)


def test_each_clone_with_hours_has_its_originals_rules(write):
    timed = [each for each, _ in LivePrices().catalog.definitions() if any("hours" in r for r in each.get("rules", ()))]
    assert timed
    for definition in timed:
        catalog = LivePrices(write("clone.yaml", as_price_file(definition))).catalog
        assert catalog.named(definition["model"], definition["provider"]).definition["rules"] == definition["rules"]


def test_a_multiple_of_a_missing_price_is_refused():
    with pytest.raises(ConfigError, match=r"rules\[0\].times: the entry has no price for 'output'"):
        register_model("x", prices={"input": 1}, rules=[{"above": 9, "times": {"output": 2}}])
