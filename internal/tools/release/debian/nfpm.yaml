name: pipit
arch: ${ARCH}
version: ${VERSION}
version_schema: none
section: net
priority: optional
maintainer: The Pipit authors
homepage: https://github.com/pipit-iot/pipit
license: MIT
description: |
  publish/subscribe over UDP for sensors and actuators
  A broker that also speaks MQTT, command-line clients, and a sensor, an
  actuator and a dashboard that keep rooms at their temperature.
depends: [passwd]
contents:
  - {src: bin/*, dst: /usr/bin/, file_info: {mode: 0755}}
  - {src: debian/*.service, dst: /usr/lib/systemd/system/, file_info: {mode: 0644}}
  - {src: settings/*.yaml, dst: /etc/pipit/, type: config|noreplace, file_info: {mode: 0644}}
  - {src: settings/users.conf, dst: /etc/pipit/users.conf, type: config|noreplace, file_info: {mode: 0640}}
  - {src: completions/bash/*, dst: /usr/share/bash-completion/completions/, file_info: {mode: 0644}}
  - {src: completions/zsh/*, dst: /usr/share/zsh/vendor-completions/, file_info: {mode: 0644}}
  - {src: completions/fish/*, dst: /usr/share/fish/vendor_completions.d/, file_info: {mode: 0644}}
  - {src: docs/, dst: /usr/share/doc/pipit/docs, file_info: {mode: 0644}}
  - {src: README.md, dst: /usr/share/doc/pipit/README.md, file_info: {mode: 0644}}
  - {src: LICENSE, dst: /usr/share/doc/pipit/copyright, file_info: {mode: 0644}}
scripts:
  postinstall: debian/postinst
  preremove: debian/prerm
  postremove: debian/postrm
