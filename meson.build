project('riffle', 'c', version: '0.2.0', license: 'Apache-2.0', meson_version: '>=1.0',
  default_options: ['c_std=c11', 'buildtype=release', 'warning_level=2', 'b_ndebug=true'])

cc = meson.get_compiler('c')
python = find_program('python3')
root_include = include_directories('.')
x86 = host_machine.cpu_family() == 'x86_64'

add_project_arguments('-D_GNU_SOURCE', '-DRIFFLE_VERSION="@0@"'.format(meson.project_version()),
  '-Wshadow', '-Wstrict-prototypes', '-Wmissing-prototypes', '-Wvla', '-Wno-unused-parameter',
  language: 'c')
if x86
  add_project_arguments('-DRIFFLE_X86', language: 'c')
endif
if get_option('emulate_avx512')
  add_project_arguments('-DRIFFLE_EMULATE_AVX512', language: 'c')
endif
if get_option('fuzz')
  add_project_arguments('-fsanitize=fuzzer-no-link', language: 'c')
endif

jansson = dependency('jansson')

subdir('core')
subdir('proto')
subdir('config')
subdir('daemon')
riffled = executable('riffled', daemon_main, dependencies: daemon, install: true)
subdir('cli')
riffle = executable('riffle', cli_sources, dependencies: cli_deps, install: true)
subdir('cli/completion')
subdir('docs/man')
subdir('systemd')
subdir('tests')
