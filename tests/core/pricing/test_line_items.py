"""What `price --explain`, the ledger and a trace's page show is enough to work a cost out again."""

import json
import random
from decimal import Decimal

from spancost.core.catalog.definitions import units_of
from spancost.core.catalog.lookup import Catalog
from spancost.core.pricing import line_items
from spancost.core.pricing.pricer import price
from spancost.core.reading.counts import normalise
from spancost.core.types import PRICED, Call, Target
from spancost.core.usage_types import FEES
from tests.support import NOON

PARTS = ("cache_read", "cache_write", "cache_write_1h", "reasoning", "input_audio", "input_image", "output_image")
HOUR_NS = 3600 * 10**9


def some_call(definition, chance):
    usage = {"input": chance.choice((60, 3001, 400_007)), "output": chance.randint(1, 9000)}
    usage |= {name: chance.randint(1, 20) for name in chance.sample((*PARTS, "web_search"), chance.randint(0, 3))}
    usage |= {unit: chance.randint(1, 9) for unit in units_of(definition)[:1]}
    normalise(usage, frozenset())
    target = Target((definition["model"].lower(),), (definition["provider"],))
    return Call(target, usage, NOON + chance.randrange(24) * HOUR_NS, chance.choice(("", "", "batch", "priority")))


def test_the_lines_add_up_for_every_model_and_each_is_its_count_times_its_rate():
    catalog, chance, priced = Catalog(), random.Random(1), 0
    definitions = [definition for definition, _ in catalog.definitions() if "provider" in definition]
    for definition in definitions * 3:
        if (cost := price(call := some_call(definition, chance), catalog)).status != PRICED:
            continue
        priced, lines = priced + 1, json.loads(json.dumps(line_items.listed(cost)), parse_float=Decimal)
        assert sum(line["nanos"] for line in lines) == cost.amount.total, call
        for line in lines:
            exact = line["count"] * line["rate"] * (10**9 if line["type"] in FEES else 10**3)
            assert abs(exact - line["nanos"]) <= 1, call
    assert priced > 0.95 * 3 * len(definitions)
