"""A first study for a table of censuses."""

from typing import Any

from jinvade.counts.study.censuses import open_censuses
from jinvade.counts.study.spec import CensusesSpec
from jinvade.io.messages import listing
from jinvade.io.study import FILL_IN, Study
from jinvade.study.draft import UNKNOWN, entry_lines, open_table


def draft_study(study: Study, entry: dict[str, Any]) -> list[str]:
    table = open_table(study, entry, CensusesSpec, open_censuses)
    ask = "recaptured" not in table and bool(table.others) and not study.questions
    others = " ".join(listing(table.others).split())
    return [
        "\n[data]",
        *[f"# Which column counts the marked ones caught again, of: {others}? If none, remove that key."] * ask,
        *["# If every catch was kept and not returned, add removed = true."] * ("removed" not in table),
        *entry_lines("censuses", entry | ({"recaptured": FILL_IN} if ask else {}), table),
        "\n[priors]",
        "# Remove the next line to use the paper's prior for Formica exsecta, whose mean is 73.",
        f'size_mean = {UNKNOWN}  # the mean size of a colony; "LogNormal(3, 1)" says about 20, within a factor of 7',
        'capture = "Normal(-1, 1.5)"  # the logit of the chance that one census catches an individual',
        'capture_sd = "HalfNormal(1)"  # how much that varies between censuses',
        '# recapture = "Normal(0, 2)"  # if marked individuals may be harder or easier to catch',
    ]
