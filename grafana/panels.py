"""What the dashboards are built from. Queries are keyed by their legends."""

from collections.abc import Iterable, Mapping
from itertools import count
from string import ascii_uppercase
from typing import Any

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.models import common as styles
from grafana_foundation_sdk.models import dashboard as models

SOURCE = styles.DataSourceRef("prometheus", "${datasource}")
WINDOWS = ("5m", "15m", "1h", "6h", "1d")
Panel = stat.Panel | timeseries.Panel


def series(name: str, *matchers: str) -> str:
    """A metric of the chosen job."""
    selector = ", ".join(['job="$job"', *matchers])
    return f"limbstream_{name}{{{selector}}}"


def summed(function: str, name: str, *matchers: str, by: str = "") -> str:
    """The rate or the increase of a counter within the window, over all workers."""
    return f"sum{f' by ({by}) ' if by else ''}({function}({series(name, *matchers)}[$window]))"


def quantile(share: float, name: str, *matchers: str, by: str = "") -> str:
    """The query for a quantile of a histogram, within the window."""
    buckets = summed("rate", f"{name}_bucket", *matchers, by=f"le, {by}" if by else "le")
    return f"histogram_quantile({share}, {buckets})"


def tile(title: str, text: str, query: str, unit: str, steps: Mapping[float | None, str] | None = None) -> stat.Panel:
    """The present value. `steps` gives the colour from each value up, and under None the lowest one."""
    thresholds = [models.Threshold(value, colour) for value, colour in (steps or {None: "text"}).items()]
    return (
        _described(stat.Panel(), title, text, unit, span=4, height=4)
        .with_target(prometheus.Dataquery().ref_id("A").expr(query).instant())
        .reduce_options(common.ReduceDataOptions().calcs(["last"]))
        .graph_mode(styles.BigValueGraphMode.NONE)
        .thresholds(dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(thresholds))
    )


def graph(title: str, text: str, queries: Mapping[str, str], unit: str, span: int = 8) -> timeseries.Panel:
    """Lines against time; a row is 24 wide."""
    legend = common.VizLegendOptions().show_legend(True).display_mode(styles.LegendDisplayMode.LIST)
    panel = (
        _described(timeseries.Panel(), title, text, unit, span, height=8)
        .legend(legend.placement(styles.LegendPlacement.BOTTOM))
        .tooltip(common.VizTooltipOptions().mode(styles.TooltipDisplayMode.MULTI).sort(styles.SortOrder.DESCENDING))
        .axis_soft_min(0)
    )
    for letter, (name, query) in zip(ascii_uppercase, queries.items(), strict=False):
        panel.with_target(prometheus.Dataquery().ref_id(letter).expr(query).legend_format(name).range())
    return panel


def _described(panel: Any, title: str, text: str, unit: str, span: int, height: int) -> Any:
    return panel.title(title).description(text).unit(unit).span(span).height(height).datasource(SOURCE)


def choice(name: str, metric: str) -> dashboard.QueryVariable:
    """A menu of the values that a label has."""
    return (
        dashboard.QueryVariable(name)
        .label(name.capitalize())
        .datasource(SOURCE)
        .query(f"label_values({metric}, {name})")
        .refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(models.VariableSort.ALPHABETICAL_ASC)
    )


def page(uid: str, title: str, span: str, window: str, rows: Mapping[str, Iterable[Panel]]) -> dashboard.Dashboard:
    """A dashboard of the last `span`, with menus for the data source, the job and the window of rates and means."""
    windows = dashboard.IntervalVariable("window").label("Window").values(",".join(WINDOWS))
    windows.options([models.VariableOption(name == window, name, name) for name in WINDOWS])
    links = dashboard.DashboardLink("limbstream").type(models.DashboardLinkType.DASHBOARDS)
    builder = (
        dashboard.Dashboard(f"limbstream: {title}")
        .uid(f"limbstream-{uid}")
        .tags(["limbstream"])
        .readonly()
        .timezone("utc")
        .time(f"now-{span}", "now")
        .refresh("30s")
        .tooltip(models.DashboardCursorSync.CROSSHAIR)
        .link(links.tags(["limbstream"]).keep_time(True))
        .with_variable(dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus"))
        .with_variable(choice("job", "limbstream_build_info"))
        .with_variable(windows.current(models.VariableOption(True, window, window)))
    )
    numbers = count(1)
    for heading, panels in rows.items():
        builder.with_row(dashboard.Row(heading).id(next(numbers)))
        for panel in panels:
            builder.with_panel(panel.id(next(numbers)))
    return builder
