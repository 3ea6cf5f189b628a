GOLANGCI_VERSION := v2.15.0
GOLANGCI := bin/golangci-lint-$(GOLANGCI_VERSION)/golangci-lint
FUZZTIME ?= 30s

.PHONY: build run try-ishare test lint fuzz bench

build:
	CGO_ENABLED=0 go build -o bin/credence ./cmd/credence

run: build
	bin/credence serve

try-ishare: build
	go run ./test/ishare/tryout bin/credence

test:
	@.ci/test

lint: $(GOLANGCI)
	CGO_ENABLED=0 go vet ./...
	CGO_ENABLED=0 $(GOLANGCI) run ./...

fuzz:
	@.ci/fuzz $(FUZZTIME) ./...

bench:
	CGO_ENABLED=0 go test -run '^$$' -bench . -benchtime 5x -timeout 1h -p 1 ./test/bench ./test/verify
	CGO_ENABLED=0 go test -run '^$$' -bench . -p 1 ./amqpapi/... ./auth/device ./store

$(GOLANGCI):
	GOBIN="$(CURDIR)/$(@D)" CGO_ENABLED=0 go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_VERSION)
