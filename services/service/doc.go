// Package service holds what every long-running Missive program shares: one
// configuration style, structured logs, Prometheus metrics, health and
// readiness, a graceful stop, and key files.
//
// A configuration is a plain struct that embeds [Config]:
//
//	type Config struct {
//		service.Config
//		KeyFile string        `toml:"key_file" path:"true" comment:"The signing key."`
//		Timeout time.Duration `toml:"timeout" comment:"How long to wait."`
//		Chains  []Chain       `toml:"chain" comment:"One table for each chain."`
//	}
//
// Fields may be strings, booleans, numbers, durations, types that implement
// encoding.TextUnmarshaler, and structs, pointers, slices and string-keyed maps
// of those. A relative value of a field tagged path:"true" is resolved against
// the folder of the file that set it. A struct in a slice, map or pointer starts
// from its SetDefaults method, if it has one. A Validate() error method on the
// whole configuration runs last.
package service
