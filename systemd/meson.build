prefix = get_option('prefix')
unit_dir = prefix / 'lib/systemd/system'
sysusers_dir = prefix / 'lib/sysusers.d'
etc = prefix / get_option('sysconfdir')
helper_dir = prefix / get_option('libexecdir') / 'riffle'

# The unit is written for a package; another prefix moves the paths in it.
configure_file(input: 'riffled.service', output: 'riffled.service', capture: true,
  command: ['sed', '-E',
    '-e', 's|^(Exec[A-Za-z]*=[+]?)/usr/bin/|\\1@0@/|'.format(prefix / get_option('bindir')),
    '-e', 's| /usr/libexec/riffle/| @0@/|'.format(helper_dir),
    '-e', 's| /etc/| @0@/|'.format(etc), '@INPUT@'],
  install: true, install_dir: unit_dir)
install_data('riffled.socket', install_dir: unit_dir)
install_data('riffle.sysusers', rename: 'riffle.conf', install_dir: sysusers_dir)
install_data('prepare-logs.sh', rename: 'prepare-logs', install_dir: helper_dir,
  install_mode: 'rwxr-xr-x')
install_data('gpu.conf', install_dir: get_option('datadir') / 'riffle')

meson.add_install_script('after-install.sh', sysusers_dir / 'riffle.conf',
  meson.project_source_root() / 'config/riffled.conf', etc / 'riffle/riffled.conf',
  meson.current_source_dir() / 'riffle.logrotate', etc / 'logrotate.d/riffle')
