"""Parse a whole policy file, including its codebook."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from evalgebra import _checks
from evalgebra.algebra.study_file_schema import BOOLEAN, COST, LIST, TEXT, WHOLE, ValueType
from evalgebra.data.dataset import MAX_KEYS, Dataset
from evalgebra.data.keys import distinct_keys
from evalgebra.spec.codebook import Categories, Codebook, Coding, Days, Numbers, YesOrNo
from evalgebra.spec.parser.costs_and_distributions import read_cost
from evalgebra.spec.parser.datasets import (
    DATASET_KEYS,
    RECODE_KEYS,
    read_datasets,
    read_ledger_path,
)
from evalgebra.spec.parser.toml_table import TomlTable
from evalgebra.spec.toml_syntax import POLICY_FORMAT, sections, toml_key

_BY_DATASET = ValueType("tables with the names of datasets", (dict,))
TOP_LEVEL_KEYS = {"format": WHOLE, "budget": COST, "cap": COST, "ledger": TEXT, "strict": BOOLEAN}
TOP_LEVEL_KEYS |= {"datasets": _BY_DATASET, "codebook": _BY_DATASET}

_BOUND = ValueType("a number or a date, without quotes", (int, float, dt.date))
_CODING = ValueType(
    'a table such as { low = 0, high = 110 }, { categories = ["F", "M"] } or { binary = true }',
    (dict,),
)
CODINGS = {
    "low": {"low": _BOUND, "high": _BOUND},
    "categories": {"categories": LIST},
    "binary": {"binary": BOOLEAN},
}


def read_policy(document: Mapping[str, Any], path: Path) -> dict[str, Any]:
    """Check a parsed policy file, and return the arguments of `Policy`."""
    policy = TomlTable.of_file(document, POLICY_FORMAT, "budget", "cap", "ledger", "strict")
    for key in policy.given(*(section for section in sections() if section not in TOP_LEVEL_KEYS)):
        raise policy.error("this belongs in a study file, and not in its policy", key)
    policy.check(TOP_LEVEL_KEYS).require(format=POLICY_FORMAT, budget="{ epsilon = 1 }")
    files = read_datasets(policy, path.parent, DATASET_KEYS | {"entry": TEXT})
    if not files:
        raise policy.error('there is none; add [datasets.NAME] with data = "FILE"', "datasets")
    if len({each.dataset.unit for each in files.values()}) > 1:
        raise policy.error("one ledger protects one kind of unit; give all the same", "datasets")
    codebooks = policy.table("codebook")
    for entry in policy.entries("codebook"):
        if entry.name not in files and any(entry.given(*keys) for keys in CODINGS.values()):
            heading = f"[codebook.{toml_key(next(iter(files)))}]"
            raise entry.error(f"a column goes under its dataset's name, as in {heading}")
        codebooks.find(entry.name, files, "dataset", entry.name)
    return {
        "budget": read_cost(policy.table("budget")),
        "ledger": read_ledger_path(policy, path),
        "cap": read_cost(policy.table("cap")) if "cap" in policy else None,
        "strict": policy.values.get("strict", False),
        "files": files,
        "codebooks": {name: _codebook(policy, each.dataset) for name, each in files.items()},
    }


def _codebook(policy: TomlTable, dataset: Dataset) -> Codebook:
    columns = policy.table("codebook").table(dataset.name)
    settings = policy.table("datasets").table(dataset.name)
    if not columns.check_values(_CODING).values:
        raise columns.error("lists no column; add one, such as age = { low = 0, high = 110 }")
    codings = {name: _coding(columns.table(name), dataset) for name in columns.values}
    codebook = Codebook(dataset, codings, settings.values.get("entry"))
    with settings.locating_errors("entry"):
        codebook.entry_windows(codebook.entry, count=1)  # only for its checks
    return codebook


def _coding(entry: TomlTable, dataset: Dataset) -> Coding:
    for key in entry.given(*RECODE_KEYS):
        place = f"recode.{toml_key(entry.name)}.{key} under [datasets.{toml_key(dataset.name)}]"
        if not isinstance(entry[key], dict):
            raise entry.error(f"this is a read option; write it as {place}", key)
    if entry.values.keys() == {"high"} and not isinstance(entry["high"], dict):
        raise entry.missing("low")
    kind = entry.form_name(CODINGS)
    with entry.locating_errors():
        name = _checks.text(entry.name, "a column's name")
        if kind == "categories":
            return Categories(name, distinct_keys(entry[kind], kind, MAX_KEYS))
        if kind == "binary":
            if not entry[kind]:
                raise entry.error("must be true; or else give low and high, or categories", kind)
            return YesOrNo(name)
        low, high = entry["low"], entry["high"]
        if isinstance(low, dt.date) != isinstance(high, dt.date) or not low < high:
            raise entry.error("needs two numbers or two dates, with low less than high")
        if isinstance(low, dt.date):
            dataset.between(name, low, high + dt.timedelta(days=1))  # only for its checks
            return Days(name, low, high)
        if math.isinf(low) or math.isinf(high):
            raise entry.error("needs finite bounds; take them from what is possible")
        dataset.bounded(name, low, high)  # only for its checks
        return Numbers(name, low, high)
