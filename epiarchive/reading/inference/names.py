"""The column names that we recognise, most telling first. Case and spacing do not matter."""

import re
from collections.abc import Sequence

from epiarchive.reading.files.table import fold
from epiarchive.storage.arrow import COLUMNS

TIME = (
    *("time_value", "reference_time", "target_end_date", "reference_date", "event_date"),
    *("onset_date", "date_onset", "date_of_onset", "onset_week", "onset", "date", "datum"),
    *("week_ending", "week_end", "week_start", "epiweek", "year_week", "iso_week", "mmwr_week"),
    *("week", "month", "day", "time"),
)
# Where nothing else names the period, and it is given by its first and its last day.
PERIOD_BOUNDS = (
    *("week_ending_date", "week_end_date", "end_date", "period_end", "week_start_date"),
    *("start_date", "period_start"),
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
    r"|sampleindex"
)
_STRATUM = re.compile(
    r"(geo|geography|place|site|area|country|nation|province|city|municipality|location|region"
    r"|state|county|district|(bundes)?land|hospital|facility|pathogen|virus|disease|gender"
    r"|stratum|ward|lab|laboratory|clinic|school|station|jurisdiction|parish|borough|town"
    r"|commune|comune|munic[ií]pio|gemeente|(land)?kreis|sewershed|nursinghome|organism"
    r"|condition|serogroup|serotype|indicator|outbreak)(name)?"
)
_CODE = re.compile(r".*(fips|code)")
_STAGE = re.compile(
    r".*(season|saison|temporada|seizoen|stagione|status|flag|provisional|prelim).*"
)
_GRADE = re.compile(r"(activity|alert|risk|intensity)?(level|intensity|trend)|niveau|tendenz")
_STAGE_WORD = re.compile(r"provis|prelim|vorl[aä]uf|(in)?complete$|final$|revised$|endg[uü]lt")
REPORT_LIKE = re.compile("report|notif|regist|digita|melde|entry|entered|receiv|publi[sc]")
RELEASE_LIKE = re.compile("asof|updated|version|release|vintage|extract|datenstand")
_CALENDAR = re.compile(
    "(season|saison|temporada|seizoen|stagione)(week|year)?|quarter|weekday|dayofweek|dow|wochentag"
)
REVISION_NUMBER = re.compile("(revision|release|version)(no|nr|num|number)|revision|version")
FINALITY = re.compile("(is)?(final|provisional|preliminary|complete|incomplete|revised)(flag)?")
_ONSET = re.compile("onset|sympt|sintoma|sinpri|erkrankung")
EVENT_OR_REPORT = re.compile("onset|event|death|specimen|sample|admission|diagnos|report|notif")
_BEFORE = "(current)?(iso|epi|epidemiological|mmwr|calendar|kalender|melde|surveillance)?"
_AFTER = "(no|nr|num|number|nummer|name|ofyear|iso|epi|epidemiol[oó]gic[ao])?"
YEAR = re.compile(f"{_BEFORE}(year|yr|jahr|jaar|a[nñ]i?o|anno|ann[eé]e|år|aar|rok|vuosi){_AFTER}")
WEEK = re.compile(
    f"{_BEFORE}(week|wk|kw|woche|semana|semaine|settimana|vecka|uge|uke|viikko|t[yý]den|tydzie[nń])"
    f"{_AFTER}"
)
MONTH = re.compile(f"{_BEFORE}(month|monat|maand|m[eê]s|mois|mese|månad|måned){_AFTER}")
DAY = re.compile("day|dayofmonth|tag|dag|d[ií]a|jour|giorno")
DATE_PARTS = (YEAR, WEEK, MONTH, DAY)
# Semana epidemiológica, unless it is a standard error.
SHORT_WEEK = re.compile("se|sem|semnot|sempri|semepi")
VALUE = re.compile(
    r"n|(new|total|cum).*|.*(value|count|case|death|confirm|observation|admission|rate)s?"
)
INCREMENT = re.compile(r"n|count|new.*|increments?")
TOTAL = re.compile(r"confirm|(cum|total).*")
SURE_INCREMENT = re.compile(r"new|increments?|newreports|newlyreported")
AGE = re.compile("age|idade|alter|edad")
_CASE_ID = re.compile(r"(case|patient|record)?(id|no|number)")
_ROW_ID = re.compile(
    r"(row|record|line|object|case|f|u|uu|gu|s|sr|sl|serial|lfd)?(id|no|nr|num|number|index)"
    r"|row|case|#|n[°º]"
)
COUNT_OR_ID = re.compile(r"no|nr|num|number|index|n[°º]")  # of cases, or of the row
FIRST_COLUMN = re.compile(r"x|x1|v1|1|idx")  # what R and spreadsheets call one without a name
ROW_NUMBER = re.compile(r"unnamed:\d+|indexlevel\d+")
BOOKKEEPING = re.compile(
    r"lag|delay|(iso|epi|mmwr)?(year|week)|month|jahr|kw|timetype|(remark|comment|note|footnote)s?"
)
DELPHI_DETAIL = re.compile(r"stderr|samplesize|direction|missing(value|stderr|samplesize)")
DELAY_COLUMN = re.compile(
    r"(?P<prefix>value|delay|lag|d)?(?P<beyond>>)?(?P<delay>-?\d+)(?P<unit>[dwm])?(?P<plus>\+)?"
)

# Archives, predictions and scores have columns of these names beside the keys.
RESERVED_KEYS = {*COLUMNS, "model", "horizon", "quantile", "truth", "reported"}


def is_key(column: str) -> bool:
    """Whether the name alone makes a column a key, even if its cells are numbers."""
    name = fold(column)
    return bool(
        _KEY.fullmatch(name) or _CODE.fullmatch(name) or re.search(r"[_ ]id$", column.lower())
    )


def is_sure_key(column: str, labels: Sequence[str]) -> bool:
    """Whether a column is a key even if no two of its labels meet, as places in a sparse table."""
    is_stratum = is_key(column) or bool(_STRATUM.fullmatch(fold(column)))
    return is_stratum and not is_stage(column, labels) and not is_row_id(column)


def is_stage(column: str, labels: Sequence[str]) -> bool:
    """Whether the name or the labels suggest a season, or how final a value is."""
    worded = len(labels) < 10 and any(_STAGE_WORD.match(label.lower()) for label in labels)
    return worded or bool(_STAGE.fullmatch(fold(column)))


def is_grade(column: str) -> bool:
    """Whether the name suggests a word for how high a value is, or where it is heading."""
    return bool(_GRADE.fullmatch(fold(column)))


def is_date_part(column: str) -> bool:
    """Whether a column only repeats something about the date, such as its weekday or season."""
    return any(pattern.fullmatch(fold(column)) for pattern in (*DATE_PARTS, _CALENDAR))


def is_row_id(column: str) -> bool:
    return bool(_ROW_ID.fullmatch(fold(column)))


def is_case_id(column: str) -> bool:
    return bool(_CASE_ID.fullmatch(fold(column)))


def is_onset(column: str) -> bool:
    return bool(_ONSET.search(fold(column))) and not REPORT_LIKE.search(fold(column))


def is_time(column: str) -> bool:
    return fold(column) in map(fold, TIME)


def is_release(column: str) -> bool:
    return fold(column) in map(fold, RELEASE)


def is_report(column: str) -> bool:
    return fold(column) in map(fold, REPORT)


def is_version(column: str) -> bool:
    return is_release(column) or is_report(column)
