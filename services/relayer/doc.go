// Package relayer carries packets, receipts, timeouts and cleanups between
// chains (IBC draft §3.5, §3.6, §5.1, §5.2), keeps their light clients fresh
// (§3.3) and reports forks (§5.4).
//
// It needs no permission and keeps no database: at each block it compares the
// two ends of a connection and carries the difference. So it can be stopped at
// any moment, and any number can serve one connection.
package relayer
