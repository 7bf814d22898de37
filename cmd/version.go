package cmd

import (
	"cmp"
	"runtime/debug"
	"strings"

	"github.com/cosmos/cosmos-sdk/version"
)

// The Makefile names the commit through the linker. `go install` cannot, so
// what the Go tool recorded fills in: a module version, which for an untagged
// commit ends in its hash, and the revision of a checkout.
func init() {
	version.Name, version.AppName = "missive", "missived"
	if info, ok := debug.ReadBuildInfo(); ok {
		if info.Main.Version != "(devel)" {
			version.Version = cmp.Or(version.Version, info.Main.Version)
		}
		for _, setting := range info.Settings {
			if setting.Key == "vcs.revision" {
				version.Commit = cmp.Or(version.Commit, setting.Value)
			}
		}
	}
	const hashLength = 12
	if parts := strings.Split(version.Version, "-"); len(parts) >= 3 && len(parts[len(parts)-1]) == hashLength {
		version.Commit = cmp.Or(version.Commit, parts[len(parts)-1])
	}
	version.Version = cmp.Or(version.Version, "devel")
	if short := version.Commit[:min(len(version.Commit), hashLength)]; !strings.Contains(version.Version, short) {
		version.Version += "+" + short
	}
}
