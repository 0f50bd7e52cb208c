"""Sizes past which input is refused before any array is made. All are well above real assessments."""

MAX_FILE_BYTES = 200_000_000
MAX_ROWS = 2_000_000
MAX_COLUMNS = 2_000
MAX_TABLE_CELLS = 20_000_000
MAX_CLASSES = 500
MAX_AREAS = 200
MAX_CATEGORIES = 32
MAX_CATEGORIES_WITH_AGES = 200
MAX_YEARS = 1000
MAX_SEASONS = 53
MAX_FLEETS = 100
MAX_PARAMETERS = 10_000
MAX_CELLS = 200_000_000  # years × seasons × areas × categories × classes
MAX_NESTING = 200  # tables within tables, and names that refer to other names
MAX_REPLICATES = 100_000
