"""The documentation lists every key that a study file or a policy accepts."""

import re
from pathlib import Path

import attrs
import pytest

import evalgebra as ev
from evalgebra.algebra.study_file_schema import FORMS, REFERABLE_SECTIONS, RELEASE
from evalgebra.spec.parser import datasets, planning, policy, slices_and_columns, study
from evalgebra.spec.toml_syntax import sections

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "study-files.md").read_text(encoding="utf-8")
EVERY_FORM = {f"{s}.{name}": form for s, forms in FORMS.items() for name, form in forms.items()}


@pytest.mark.parametrize("form", EVERY_FORM.values(), ids=EVERY_FORM)
def test_a_form_has_rows_with_its_keys_and_only_optional_ones_in_italics(form):
    section = "" if form.section in REFERABLE_SECTIONS else f"| `[{form.section}.NAME]` "
    start = f"{section}| `{form.name}`"
    rows = "\n".join(line for line in PAGE.splitlines() if line.startswith(start))
    own = form.keys.keys() - RELEASE.keys()
    assert own | form.required <= set(re.findall(r"`(\w+)`", rows))
    assert set(re.findall(r"\*`(\w+)`\*", rows)) <= form.keys.keys() - form.required


def test_each_section_and_each_key_about_data_is_documented():
    schemas = [
        study._TOP_LEVEL_KEYS,
        study._MONITOR,
        slices_and_columns._SLICE,
        slices_and_columns._PARTITION,
        *slices_and_columns._COLUMNS.values(),
        RELEASE,
    ]
    schemas.append(datasets.DATASET_KEYS.keys() - attrs.fields_dict(ev.File).keys())
    schemas += [
        datasets.RECODE_KEYS,
        slices_and_columns._RANGE,
        planning._BY_LEVEL,
        planning._TEST_KEYS.keys() - {"truth"},
    ]
    wanted = [f"`[{s}.NAME]`" for s in sections()] + [f"`{k}`" for each in schemas for k in each]
    assert [each for each in wanted if each not in PAGE] == []


def test_each_key_of_a_policy_is_documented():
    page = (DOCS / "policies.md").read_text(encoding="utf-8")
    keys = [key for schema in (policy.TOP_LEVEL_KEYS, *policy.CODINGS.values()) for key in schema]
    assert [key for key in keys if not re.search(rf"`\[?{key}(\.NAME\])?`", page)] == []
