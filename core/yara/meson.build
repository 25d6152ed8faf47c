# The YARA rules are the programs' alone: libriffle neither exports them nor needs their libraries.
yara_sources = files(
  'evaluate.c',
  'explain.c',
  'guards.c',
  'operators.c',
  'plan.c',
  'scan.c',
  'set.c',
)
subdir('strings')
subdir('modules')
subdir('parse')
yara_deps = [dependency('libcrypto'), dependency('zlib')]
