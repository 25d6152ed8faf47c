# The IDS rules are the programs' alone: libriffle neither exports them nor needs their libraries.
ids_sources = files(
  'base64.c',
  'buffers.c',
  'facts.c',
  'lists.c',
  'message.c',
  'protocols.c',
  'rule.c',
)
subdir('detect')
subdir('parse')
subdir('app')
subdir('net')
ids_deps = [dependency('libmd'), dependency('libpsl'), dependency('zlib'), dependency('htp'),
  dependency('libnghttp2'), dependency('libpcap'), dependency('yaml-0.1')]
