"""The column names that we recognise, most telling first. Case and spacing do not matter."""

import re

from epiarchive.reading.files.table import fold
from epiarchive.storage.arrow import COLUMNS

TIME = (
    *("time_value", "reference_time", "target_end_date", "reference_date", "event_date"),
    *("onset_date", "date_onset", "date_of_onset", "onset_week", "onset", "date", "datum"),
    *("week_ending", "week_end", "week_start", "epiweek", "year_week", "iso_week", "mmwr_week"),
    *("week", "month", "day", "time"),
)
# These date a table of values. A report date may just as well date a case or an increment.
RELEASE = (
    *("version", "as_of", "issue"),
    *("report_time", "issue_date", "release_date", "release", "vintage"),
)
REPORT = (
    *("report_date", "date_report", "date_reported"),
    *("date_of_report", "report_week", "reported"),
)
DELAY = ("delay", "delay_days", "delay_weeks")

# The patterns below are matched against folded names.
_KEY = re.compile(
    r"geo(value|type|id)|location|region|state|county|district|zip|age|agegroup|sex|target"
    r"|.*(fips|code)"
)
VALUE = re.compile(
    r"n|(new|total|cum).*|.*(value|count|case|death|confirm|observation|admission|rate)s?"
)
INCREMENT = re.compile(r"n|count|new.*|increments?")
TOTAL = re.compile(r"confirm|(cum|total).*")
PERSONAL = re.compile(r"age|idade|alter|edad|(case|patient|record)?(id|no|number)")
ROW_NUMBER = re.compile(r"unnamed:\d+|indexlevel\d+")
BOOKKEEPING = re.compile(
    r"lag|delay|(iso|epi|mmwr)?(year|week)|month|timetype|(remark|comment|note|footnote)s?"
)
DELPHI_DETAIL = re.compile(r"stderr|samplesize|direction|missing(value|stderr|samplesize)")
DELAY_COLUMN = re.compile(
    r"(?P<prefix>value|delay|lag|d)?(?P<beyond>>)?(?P<delay>-?\d+)(?P<unit>[dwm])?(?P<plus>\+)?"
)

# Archives, predictions and scores have columns of these names beside the keys.
RESERVED_KEYS = {*COLUMNS, "model", "horizon", "quantile", "truth", "reported"}


def is_key(column: str) -> bool:
    """Whether the name alone makes a column a key, even if its cells are numbers."""
    return bool(_KEY.fullmatch(fold(column)) or re.search(r"[_ ]id$", column.lower()))
