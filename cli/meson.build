cli_sources = files(
  'command.c',
  'main.c',
  'terminal.c',
)
cli_deps = [core]
