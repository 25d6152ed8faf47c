unpack_sources = files(
  'archive.c',
  'base64.c',
  'base64_runs.c',
  'base64_search.c',
  'base64_signs.c',
  'excerpts.c',
  'findings.c',
  'format.c',
  'helper/gzip.c',
  'helper/libarchive.c',
  'helper/port.c',
  'helper/serve.c',
  'helpers.c',
  'input.c',
  'job.c',
  'layer_scan.c',
  'mail.c',
  'mail_body.c',
  'mail_header.c',
  'members.c',
  'office.c',
  'session.c',
  'unicode.c',
  'walk.c',
)
unpack_avx2_sources = files('base64_signs_avx2.c')
unpack_avx512_sources = files('base64_signs_avx512.c')
# Only the helper process loads libarchive, at run time, so just its headers are needed here.
unpack_deps = [dependency('libarchive').partial_dependency(compile_args: true, includes: true),
  dependency('libisal'), dependency('libseccomp')]
