yara_sources += files(
  'constants.c',
  'elf.c',
  'hash.c',
  'math.c',
  'module.c',
  'pe.c',
  'pe_headers.c',
  'pe_imports.c',
  'pe_resources.c',
  'pe_signatures.c',
  'small.c',
)
