"""Remedies for the data, which the readers spell in Python, as a study file spells them."""

from __future__ import annotations

import re

from evalgebra.spec.syntax import spell_key

_FILE = re.compile(r"\bFile\((\w+=[^()]*)\)")
_RECODED = re.compile(r"""\bRecoded\(source, \{(['"])(.+?)\1: dict\(([^()]*)\)\}\)""")


def in_study_terms(message: str) -> str:
    """
    >>> print(in_study_terms("use Recoded(source, {'sex': dict(case='lower')})"))
    use recode.sex = { case = "lower" } (options go in the study file or its policy, under ...
    """
    changed = _FILE.sub(lambda found: _as_toml(found[1]), message)
    changed = _RECODED.sub(lambda f: f"recode.{spell_key(f[2])} = {{ {_as_toml(f[3])} }}", changed)
    where = " (options go in the study file or its policy, under [datasets.NAME])"
    return changed + where * (changed != message)


def _as_toml(options: str) -> str:
    spelt = options.replace("=", " = ").replace("'", '"')
    return re.sub(r"\b(True|False)\b", lambda truth: truth[0].lower(), spelt)
