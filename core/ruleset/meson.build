ruleset_sources = files(
  'ids_kind.c',
  'kinds.c',
  'pattern_kind.c',
  'ruleset.c',
  'yara_details.c',
  'yara_kind.c',
)
