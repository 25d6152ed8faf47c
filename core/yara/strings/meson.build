yara_sources += files(
  'anchor.c',
  'compile.c',
  'index.c',
  'matcher.c',
  'modifiers.c',
  'parse_hex.c',
  'parse_regex.c',
  'search.c',
  'tree.c',
)
