"""A custodian's folder, with a policy and a synthetic cohort."""

from pathlib import Path

POLICY = """\
format = 1
budget = { epsilon = 2 }
cap = { epsilon = 1 }
ledger = "cohort.ledger"

[datasets.cohort]
data = "cohort.csv"
batches = { late = "late.csv" }

[codebook.cohort]
age = { low = 18, high = 110 }
sex = { categories = ["F", "M", "X"] }
grade = { categories = [1, 2, 3] }
died = { binary = true }
seen = { low = 2020-01-01, high = 2024-12-31 }
"""
STUDY = """\
format = 1
quantities.deaths = { mean = "died", cost = { epsilon = 0.5 } }
intervals.rate = { of = "deaths" }
"""
HEADER = "id,age,sex,grade,died,seen,secret\n"


def cohort(*more_rows: str, people: int = 400) -> str:
    """Nobody has the sex X, and a quarter died."""
    rows = [
        f"{n},{20 + n % 60},{'FM'[n % 2]},{1 + n % 3},{int(n % 4 == 0)},2021-03-04,s{n}"
        for n in range(people)
    ]
    return HEADER + "".join(f"{row}\n" for row in (*rows, *more_rows))


def write_custodian_files(folder: Path, policy: str = POLICY, study: str = STUDY) -> None:
    texts = {"policy.toml": policy, "study.toml": study, "cohort.csv": cohort()}
    for name, text in (texts | {"late.csv": cohort(people=50)}).items():
        (folder / name).write_text(text, encoding="utf-8")
