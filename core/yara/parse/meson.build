yara_sources += files(
  'build.c',
  'declarations.c',
  'expression.c',
  'lexer.c',
  'load.c',
  'names.c',
  'quantifiers.c',
  'rule.c',
  'unguarded.c',
)
