inih = dependency('inih')
# Debian's inih can be told at run time to take long lines, and comments after a '#'.
ini_args = cc.has_header_symbol('ini.h', 'ini_max_line', dependencies: inih) ? ['-DRIFFLE_INI_SETTINGS'] : []

builtin_rules = custom_target('builtin_rules', input: 'default.json', output: 'builtin_rules.c',
  command: [embed, 'config/config.h', 'config_builtin_rules', '@OUTPUT@', '@INPUT@'])
config_archive = static_library('config', 'config.c', 'reader.c', 'value.c', builtin_rules,
  c_args: ini_args, dependencies: [proto, inih])
config = declare_dependency(link_with: config_archive, dependencies: [proto, inih])

# riffled.conf is installed by systemd/after-install.sh, which keeps an edited one.
install_data('sample.txt', 'default.json', install_dir: get_option('datadir') / 'riffle')
