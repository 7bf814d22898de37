// Package networks runs a whole Missive network on one machine.
//
// A [Topology] says what to run. [Run] creates or resumes a network's folder
// and supervises its processes in the foreground; [Spawn] does the same in a
// child process, for tests and benchmarks. A running network describes itself
// in localnet.json, which [ReadInfo] reads.
//
// The folder holds:
//
//	localnet.json     addresses, accounts and process ids, while the network is ready
//	chains/ID/N/      the home of a chain's validator N
//	services/NAME/    a service's config.toml and data
//	keys/NAME.key     the key of each account
//	logs/NAME.log     the output of each process
//	state/            what the launcher needs to resume
package networks
