# Each folder adds to these. Only the kernels' own files get instruction-set flags.
core_sources = []
avx2_sources = []
avx512_sources = []
vbmi_sources = []
pcre2 = dependency('libpcre2-8')
core_deps = [dependency('threads'), cc.find_library('m'), pcre2, jansson,
  dependency('libxxhash')]

foreach folder : ['base', 'decode', 'rules', 'regex', 'nfa', 'engines/aho', 'engines/literal',
    'engines/opencl', 'engines/dfa', 'engines/hybrid', 'engines/confirm', 'engines/indicator',
    'set', 'scan', 'ids',
    'mapping', 'yara', 'ruleset', 'unpack']
  subdir(folder)
endforeach

kernels = []
unpack_kernels = []
if x86
  avx2_flags = ['-mavx2', '-mbmi', '-mbmi2', '-mpopcnt']
  avx512_flags = avx2_flags + ['-mavx512f', '-mavx512bw', '-mavx512dq', '-mavx512vl']
  vbmi_flags = avx512_flags + ['-mavx512vbmi']
  if get_option('emulate_avx512')
    # SIMDe multiplies signed lanes, and the instructions that it stands for wrap.
    # UBSan and debug information make its expansions take minutes to compile.
    avx512_flags = avx2_flags + ['-Wno-psabi', '-fwrapv', '-fno-sanitize=undefined', '-g0']
    vbmi_flags = avx512_flags
  endif
  foreach level : [['avx2', avx2_sources, avx2_flags], ['avx512', avx512_sources, avx512_flags],
      ['vbmi', vbmi_sources, vbmi_flags]]
    if level[1].length() > 0
      kernels += static_library(level[0], level[1], c_args: level[2], dependencies: core_deps,
        include_directories: root_include, gnu_symbol_visibility: 'hidden', pic: true)
    endif
  endforeach
  foreach level : [['avx2', unpack_avx2_sources, avx2_flags],
      ['avx512', unpack_avx512_sources, avx512_flags]]
    unpack_kernels += static_library('unpack_' + level[0], level[1], c_args: level[2],
      include_directories: root_include)
  endforeach
endif

# The programs and the tests link this; users link the shared library, which exports riffle.h alone.
core_archive = static_library('core', core_sources, link_whole: kernels, dependencies: core_deps,
  include_directories: root_include, gnu_symbol_visibility: 'hidden', pic: true)
ids_archive = static_library('ids', ids_sources, dependencies: core_deps + ids_deps,
  include_directories: root_include)
yara_archive = static_library('yara', yara_sources, dependencies: core_deps + yara_deps,
  include_directories: root_include)
mapping_archive = static_library('mapping', mapping_sources, include_directories: root_include)
ruleset_archive = static_library('ruleset', ruleset_sources, dependencies: core_deps,
  include_directories: root_include)
decode_archive = static_library('decode', decode_sources, dependencies: core_deps + decode_deps,
  include_directories: root_include)
unpack_archive = static_library('unpack', unpack_sources, dependencies: core_deps + unpack_deps,
  link_whole: unpack_kernels, include_directories: root_include)
core = declare_dependency(
  link_with: [unpack_archive, ruleset_archive, yara_archive, ids_archive, decode_archive,
    mapping_archive, core_archive],
  dependencies: core_deps + ids_deps + yara_deps + decode_deps + unpack_deps,
  include_directories: root_include)

if get_option('b_sanitize') == 'none' and not get_option('fuzz')
  libriffle = shared_library('riffle', link_whole: core_archive, dependencies: core_deps,
    version: meson.project_version(), install: true)
  install_headers('riffle.h')
  import('pkgconfig').generate(name: 'libriffle', filebase: 'riffle',
    libraries: ['-L${libdir}', '-lriffle'],
    description: 'Exact, parallel matching of literals and regular expressions')
endif
