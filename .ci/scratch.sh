# Moves into a copy of the files that git knows or would add, which is deleted at the end.
# The checkout's own environment and kernels can then neither help the checks nor be changed by them.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
mkdir "$scratch/cpsolve"
git ls-files -z --cached --others --exclude-standard |
    tar --create --null --files-from - --ignore-failed-read | tar --extract --directory "$scratch/cpsolve"
cd "$scratch/cpsolve"
