// Package node is a broadcast node (XIP-49 §3).
//
// A node keeps a copy of every log in the network. It extends its own with the
// envelopes that payers publish to it, copies the other nodes' from them, and
// reads the two logs of commits and identity updates from the chain:
//
//	publish ──► originator ─┐
//	peers ────► replica ────┼─► store ─► hub ─► subscribers, peers among them
//	chain ────► indexer ────┘     └────► queries
//
// Every writer goes through the store, which shows an envelope only once it is
// durable. Nothing that a node has signed leaves it before then, so a crash can
// never make it sign two envelopes under one sequence id.
//
// Everything that must outlive a restart is in the store, and every background
// task is idempotent, so several servers can share one store as one node.
package node
