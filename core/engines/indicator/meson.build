core_sources += files(
  'addresses.c',
  'indicator.c',
  'names.c',
  'networks.c',
)
