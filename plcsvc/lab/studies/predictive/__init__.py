"""Predictive control on the papers' plants, and on the column of Wood and Berry (1973).

None of these figures is a paper's own. The target of each is to do better than the usual method.
"""

from plcsvc.lab.scenarios.simulation import Progress
from plcsvc.lab.studies.predictive import column, film, reactors
from plcsvc.lab.studies.study import Study


def run(progress: Progress) -> Study:
    sections = [
        *film.sections(lambda share: progress(0.8 * share)),
        *column.sections(lambda share: progress(0.8 + 0.15 * share)),
        *reactors.sections(),
    ]
    return Study("predictive", "Beyond the papers: predictive control", sections)
