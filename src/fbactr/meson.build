install_subdir(
  '.',
  install_dir: py.get_install_dir() / 'fbactr',
  install_tag: 'python-runtime',
  exclude_directories: ['_core', '__pycache__'],
  exclude_files: ['meson.build'],
  strip_directory: true,
)

# Cython finds a cimported module by walking up through __init__.py files, so `src` is its root.
source_root = meson.current_source_dir() / '..'

subdir('_core')
