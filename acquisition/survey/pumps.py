"""How each kind of pump is surveyed. Whoever surveys a lab asks here, and need not know which kind it has."""

from collections.abc import Callable
from typing import NamedTuple

from pairscope.acquisition.second import Second
from pairscope.acquisition.survey import continuous, views
from pairscope.acquisition.survey.align import alignment
from pairscope.acquisition.survey.survey import Survey
from pairscope.acquisition.survey.warnings import windows
from pairscope.acquisition.survey.warnings.flaws import flaw_notices
from pairscope_core.records.adjustments import Alignment
from pairscope_core.records.correlations import Correlations
from pairscope_core.records.histograms import Histograms
from pairscope_core.records.notice import Notice
from pairscope_core.settings import Settings


class PumpViews(NamedTuple):
    flaws: Callable[[Survey], list[Notice]]
    new_flaw: Callable[[Second, Second], Notice | None] | None
    """One that shows only against an earlier, sound part of a run."""
    alignment: Callable[[Survey, bool, list[Notice]], Alignment]
    histograms: Callable[[int, Survey, bool], Histograms]
    correlations: Callable[[int, Survey, bool], Correlations]
    correlations_need_clicks: bool
    """If not, the gate has counted them already."""


PULSED = PumpViews(
    flaws=flaw_notices,
    new_flaw=None,
    alignment=alignment,
    histograms=views.histograms,
    correlations=views.correlations,
    correlations_need_clicks=False,
)
CONTINUOUS = PumpViews(
    flaws=windows.window_notices,
    new_flaw=windows.new_background,
    alignment=continuous.delay_alignment,
    histograms=views.no_histograms,
    correlations=continuous.delay_correlations,
    correlations_need_clicks=True,
)


def views_for(settings: Settings) -> PumpViews:
    return PULSED if settings.pump.pulsed else CONTINUOUS
