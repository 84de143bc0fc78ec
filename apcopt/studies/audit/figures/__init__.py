"""The figures of `audit`."""

from apcopt.report.charts import Chart
from apcopt.studies.audit.figures import history, point
from apcopt.studies.audit.result import HistoryAudit, PointAudit


def charts(result: PointAudit | HistoryAudit) -> dict[str, Chart]:
    return point.charts(result) if isinstance(result, PointAudit) else history.charts(result)
