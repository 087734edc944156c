"""The page on study files says what the forms declare."""

import re
from pathlib import Path

import pytest

from evalgebra.algebra.forms import FORMS, PARTS, RELEASE
from evalgebra.spec.reading import data
from evalgebra.spec.syntax import sections

PAGE = (Path(__file__).parents[2] / "docs" / "study-files.md").read_text(encoding="utf-8")
EVERY_FORM = {f"{s}.{name}": form for s, forms in FORMS.items() for name, form in forms.items()}


@pytest.mark.parametrize("form", EVERY_FORM.values(), ids=EVERY_FORM)
def test_a_form_has_rows_with_its_keys_and_only_optional_ones_in_italics(form):
    start = f"`{form.name}`" if form.section in PARTS else f"`[{form.section}.NAME]`"
    rows = "\n".join(line for line in PAGE.splitlines() if line.startswith(f"| {start}"))
    own = form.keys.keys() - RELEASE.keys()
    assert own | form.required <= set(re.findall(r"`(\w+)`", rows))
    assert set(re.findall(r"\*`(\w+)`\*", rows)) <= form.keys.keys() - form.required


def test_each_section_and_each_key_about_data_is_documented():
    schemas = [data._DATASET, data._SLICE, data._PARTITION, *data._COLUMNS.values(), RELEASE]
    wanted = [f"`[{s}.NAME]`" for s in sections()] + [f"`{k}`" for each in schemas for k in each]
    assert [each for each in wanted if each not in PAGE] == []
