// Package node is a broadcast node (XIP-49 §3).
//
// A node is a follower, which copies and serves every log in the network, and
// an originator, which extends the node's own log with what payers publish:
//
//	publish ─► publisher ─┬─► originator ─► store ─► follower ─► readers
//	                      └─► submitter ──► chain ───────┘
//
// The store shows an envelope only once it is durable. Nothing that a node has
// signed leaves it before then, so a crash can never make it sign two envelopes
// under one sequence id.
//
// Everything that must outlive a restart is in the store, and every background
// task is idempotent, so several servers can share one store as one node.
package node
