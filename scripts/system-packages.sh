#!/usr/bin/env bash
# Installs the missing packages of the given groups of packages.txt with apt, or names them where there is no apt.
set -euo pipefail

table=$(dirname "${BASH_SOURCE[0]}")/packages.txt
groups=" $* "

names_in_column() {
  awk -v groups="$groups" -v column="$1" 'index(groups, " " $1 " ") && $column != "-" { print $column }' "$table"
}

# Without dpkg there is no telling what is installed under which name; the tools and main libraries stand for the rest.
name_packages() {
  local family
  if type c++ cmake ninja python3 pkg-config &>/dev/null &&
    pkg-config --exists libhwy sentencepiece libpcre2-8 libutf8proc uchardet libxxhash harfbuzz fmt CLI11 eigen3; then
    return
  fi
  family=$(sed -n 's/^ID\(_LIKE\)\?=//p' /etc/os-release 2>/dev/null || true)
  echo "This system has no apt, so install these packages yourself and run the command again:" >&2
  case $family in
    *fedora* | *rhel*) echo "  sudo dnf install $(names_in_column 3 | paste -sd ' ')" ;;
    *arch*) echo "  $(names_in_column 4 | paste -sd ' ') (some are in the AUR)" ;;
    *) echo "  the counterparts of Debian's $(names_in_column 2 | paste -sd ' ')" ;;
  esac >&2
  exit 1
}

install_with_apt() {
  local missing=() name as_root=()
  for name in $(names_in_column 2); do
    [[ $(dpkg-query --show --showformat='${db:Status-Status}\n' "$name" 2>/dev/null) =~ (^|$'\n')installed ]] ||
      missing+=("$name")
  done
  [[ ${#missing[@]} -gt 0 ]] || return 0

  echo "Installing with apt: ${missing[*]}" >&2
  if [[ $EUID -ne 0 ]]; then
    if ! type sudo &>/dev/null; then
      echo "There is no sudo here. As root, run this, then run the command again:" >&2
      echo "  apt-get update && apt-get install --no-install-recommends ${missing[*]}" >&2
      exit 1
    fi
    as_root=(sudo)
  fi
  "${as_root[@]}" apt-get update -qq || echo "Some package lists could not be updated; going on with the rest." >&2
  if ! "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -o DPkg::Lock::Timeout=300 install -y -q \
    --no-install-recommends "${missing[@]}"; then
    echo "apt could not install them (the names are Debian 12's). Mend the error above, or install their" \
      "counterparts and build with plain CMake as docs/install.md shows." >&2
    exit 1
  fi
}

if type apt-get dpkg-query &>/dev/null; then
  install_with_apt
else
  name_packages
fi
