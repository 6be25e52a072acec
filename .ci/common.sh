# Shared by the scripts beside this file.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export PIP_QUIET=1

# Work in a copy, so that the checks neither use nor disturb a developer's own .venv.
enter_copy() {
  mkdir "$scratch/project"
  (cd "$root" && git ls-files -z --cached --others --exclude-standard |
    tar --null --ignore-failed-read -T - -cf -) | tar -xf - -C "$scratch/project"
  if [ -d "$root/../shared" ]; then ln -s "$root/../shared" "$scratch/shared"; fi
  cd "$scratch/project"
}

# Print the README's set-up command that ends in the given program, or a command that fails.
readme_command() {
  grep -m 1 -E "^python3 -m venv .*/$1" "$root/README.md" || echo "false # not in the README: $1"
}
