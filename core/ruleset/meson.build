ruleset_sources = files(
  'ids_kind.c',
  'ids_stream.c',
  'kinds.c',
  'pattern_kind.c',
  'ruleset.c',
  'yara_details.c',
  'yara_kind.c',
)
