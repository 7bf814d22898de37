# One set of build flags for every target, so that they share Go's build cache.
export GOFLAGS := $(GOFLAGS) -trimpath

SDK_VERSION := github.com/cosmos/cosmos-sdk/version
COMMIT := $(shell git rev-parse HEAD 2>/dev/null)
LDFLAGS := -s -w -X $(SDK_VERSION).Commit=$(COMMIT)

.DEFAULT_GOAL := help
.PHONY: help build localnet test race race-compile fuzz mutate soak lint vuln proto dist clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  %-10s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)

build: ## Write build/missived
	go build -ldflags '$(LDFLAGS)' -o build/missived ./cmd/missived

localnet: build ## Start three chains, a relayer, three nodes and a gateway
	@scripts/localnet.sh

# Many tests wait for blocks, so more packages run at once than there are cores, and the longest begin first.
test: ## Run every test that needs only Go and a C compiler
	go test -vet=off -p $$(($$(getconf _NPROCESSORS_ONLN) + 1)) -timeout 40m ./tests/... ./cmd/... ./...

CONCURRENT := ./services/... ./client/... ./internal/...

race: ## Run the services' and clients' tests under the race detector
	go test -vet=off -race -short -timeout 30m $(CONCURRENT)

# This only fills the build cache for them.
race-compile:
	go list -race -test -export $(CONCURRENT) >/dev/null

fuzz: ## Run each fuzz target for FUZZTIME, by default 3s
	scripts/fuzz.sh

mutate: ## Plant bugs in x/queue and x/credit, and fail if the tests miss one
	MISSIVE_MUTATE=1 go test -vet=off -count=1 -timeout 2h -v ./tests/mutate

soak: build ## Run the fault suite for longer than CI does
	MISSIVE_BINARY=$(CURDIR)/build/missived scripts/soak.sh

# What cgo writes for ./cmd names its source by an absolute path, which the linter opens.
# A flag with no effect keeps checkouts in different folders from sharing that in the cache.
lint: ## Run go vet and golangci-lint
	go vet ./...
	GOFLAGS="$$GOFLAGS -gcflags=./cmd=-D=$$(pwd | cksum | cut -d ' ' -f 1)" "$$(scripts/tool.sh golangci-lint)" run
	cd examples/votes && go vet ./... && "$$(../../scripts/tool.sh golangci-lint)" run

vuln: ## Look for known vulnerabilities in the dependencies
	scripts/vuln.sh

proto: ## Lint the schemas and regenerate their Go code
	scripts/protogen.sh

dist: ## Write a release archive to dist/
	scripts/dist.sh

clean: ## Remove what the build wrote
	rm -rf build dist
