version: "2"
run:
  tests: true
  timeout: 10m
  allow-parallel-runners: true
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - errorlint
    - gocognit
    - misspell
    - nolintlint
    - revive
    - unconvert
    - usetesting
  settings:
    depguard:
      rules:
        bottom:
          list-mode: lax
          files: ["${base-path}/wire/**", "${base-path}/captures/captures.go", "!$test", "!**/*test/*.go"]
          deny:
            - {pkg: "github.com/pipit-iot/pipit", desc: "imports point down the layout in docs/architecture.md"}
        leaves:
          list-mode: lax
          files: ["${base-path}/internal/{bufpool,certs,codec,ring,spool,text,topic,users}/**", "!$test", "!**/*test/*.go"]
          deny:
            - {pkg: "github.com/pipit-iot/pipit", desc: "imports point down the layout in docs/architecture.md"}
          allow:
            - github.com/pipit-iot/pipit/internal/ring
            - github.com/pipit-iot/pipit/internal/text
            - github.com/pipit-iot/pipit/internal/topic
        transport:
          list-mode: lax
          files: ["${base-path}/internal/transport/**", "!$test", "!**/*test/*.go"]
          deny:
            - {pkg: "github.com/pipit-iot/pipit", desc: "imports point down the layout in docs/architecture.md"}
          allow:
            - github.com/pipit-iot/pipit/internal/bufpool
            - github.com/pipit-iot/pipit/internal/codec/mqttpacket
            - github.com/pipit-iot/pipit/internal/ring
            - github.com/pipit-iot/pipit/internal/spool
            - github.com/pipit-iot/pipit/internal/text
            - github.com/pipit-iot/pipit/internal/topic
            - github.com/pipit-iot/pipit/internal/transport
            - github.com/pipit-iot/pipit/wire
        rooms:
          list-mode: lax
          files: ["${base-path}/internal/rooms/**", "!$test", "!**/*test/*.go"]
          deny:
            - {pkg: "github.com/pipit-iot/pipit", desc: "imports point down the layout in docs/architecture.md"}
          allow:
            - github.com/pipit-iot/pipit/internal/ring
            - github.com/pipit-iot/pipit/internal/rooms
            - github.com/pipit-iot/pipit/internal/text
            - github.com/pipit-iot/pipit/internal/topic
        client:
          list-mode: lax
          files: ["${base-path}/client/*.go", "!$test", "!**/*test/*.go"]
          deny:
            - {pkg: "github.com/pipit-iot/pipit", desc: "imports point down the layout in docs/architecture.md"}
          allow:
            - github.com/pipit-iot/pipit/internal/codec/mqttpacket
            - github.com/pipit-iot/pipit/internal/ring
            - github.com/pipit-iot/pipit/internal/text
            - github.com/pipit-iot/pipit/internal/topic
            - github.com/pipit-iot/pipit/internal/transport
            - github.com/pipit-iot/pipit/wire
        route:
          list-mode: lax
          files: ["${base-path}/broker/internal/route/**", "!$test", "!**/*test/*.go"]
          deny:
            - {pkg: "github.com/pipit-iot/pipit", desc: "imports point down the layout in docs/architecture.md"}
            - {pkg: "net$", desc: "route knows no socket"}
            - {pkg: "os", desc: "route knows no file"}
            - {pkg: "github.com/nats-io", desc: "route knows no NATS"}
          allow:
            - github.com/pipit-iot/pipit/broker/internal/route
            - github.com/pipit-iot/pipit/internal/bufpool
            - github.com/pipit-iot/pipit/internal/ring
            - github.com/pipit-iot/pipit/internal/topic
        route-parts:
          list-mode: lax
          files: ["${base-path}/broker/internal/route/{match,queue}/**", "!$test", "!**/*test/*.go"]
          deny:
            - {pkg: "github.com/pipit-iot/pipit/broker/internal/route$", desc: "the parts of route read alone"}
        keepers:
          list-mode: lax
          files: ["${base-path}/broker/internal/keep/**", "!$test", "!**/*test/*.go"]
          deny:
            - {pkg: "github.com/pipit-iot/pipit", desc: "imports point down the layout in docs/architecture.md"}
          allow:
            - github.com/pipit-iot/pipit/broker/internal/keep
            - github.com/pipit-iot/pipit/broker/internal/route
            - github.com/pipit-iot/pipit/internal/ring
            - github.com/pipit-iot/pipit/internal/topic
            - github.com/pipit-iot/pipit/internal/codec/mqttpacket
        local-keeper:
          list-mode: lax
          files: ["${base-path}/broker/internal/keep/local/**", "!$test", "!**/*test/*.go"]
          deny:
            - {pkg: "github.com/pipit-iot/pipit/broker/internal/keep/shared", desc: "the keepers share only the codec"}
        shared-keeper:
          list-mode: lax
          files: ["${base-path}/broker/internal/keep/shared/**", "!$test", "!**/*test/*.go"]
          deny:
            - {pkg: "github.com/pipit-iot/pipit/broker/internal/keep/local", desc: "the keepers share only the codec"}
        fronts:
          list-mode: lax
          files: ["${base-path}/broker/internal/{front,auth}/**", "!$test", "!**/*test/*.go"]
          deny:
            - {pkg: "github.com/pipit-iot/pipit/broker/internal/keep", desc: "fronts know only route"}
            - {pkg: "github.com/pipit-iot/pipit/broker/internal/monitor", desc: "fronts know only route"}
        broker:
          list-mode: lax
          files: ["${base-path}/broker/**", "!$test", "!**/*test/*.go"]
          deny:
            - {pkg: "github.com/pipit-iot/pipit/client", desc: "the broker lies beside the client, and below the roles"}
            - {pkg: "github.com/pipit-iot/pipit/sensor", desc: "the broker lies beside the client, and below the roles"}
            - {pkg: "github.com/pipit-iot/pipit/actuator", desc: "the broker lies beside the client, and below the roles"}
            - {pkg: "github.com/pipit-iot/pipit/dashboard", desc: "the broker lies beside the client, and below the roles"}
            - {pkg: "github.com/pipit-iot/pipit/internal/role", desc: "the broker lies beside the client, and below the roles"}
            - {pkg: "github.com/pipit-iot/pipit/internal/rooms", desc: "the broker lies beside the client, and below the roles"}
            - {pkg: "github.com/pipit-iot/pipit/internal/cli", desc: "the broker lies beside the client, and below the roles"}
        roles:
          list-mode: lax
          files: ["${base-path}/{sensor,actuator,dashboard,role}/**", "!$test", "!**/*test/*.go"]
          deny:
            - {pkg: "github.com/pipit-iot/pipit/broker", desc: "a role is a client, and lies below the programs"}
            - {pkg: "github.com/pipit-iot/pipit/internal/cli", desc: "a role is a client, and lies below the programs"}
        shipped:
          list-mode: lax
          files: ["$all", "!$test", "!**/*test/*.go", "!**/internal/testkit/**"]
          deny:
            - {pkg: "github.com/pipit-iot/pipit/internal/testkit", desc: "only tests import it"}
    gocognit:
      min-complexity: 30
    misspell:
      ignore-rules: [mosquitto]
    nolintlint:
      require-explanation: true
      require-specific: true
    revive:
      rules:
        - name: context-as-argument
          arguments: [{allowTypesBefore: "*testing.T,testing.TB"}]
        - name: error-return
        - name: error-naming
        - name: exported
          arguments: [disableChecksOnMethods]
        - name: indent-error-flow
        - name: package-comments
        - name: receiver-naming
        - name: unreachable-code
        - name: var-naming
  exclusions:
    presets: [std-error-handling]
formatters:
  enable: [gofmt]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
