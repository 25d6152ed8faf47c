# The decoder is the programs' alone: libriffle does not need these libraries.
decode_sources = files(
  'decoder.c',
  'stage.c',
)
decode_deps = [dependency('zlib'), dependency('libbrotlidec'), dependency('libzstd')]
