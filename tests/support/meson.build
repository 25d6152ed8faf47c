support_archive = static_library('support', 'main.c', 'support.c', dependencies: [core, check],
  build_by_default: false)
support = declare_dependency(link_with: support_archive, dependencies: [core, check])
