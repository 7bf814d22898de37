// Package results is the query by which a signer reads its transactions' results from a chain node's memory.
package results

// MaxHashes is how many transactions one request may name.
const MaxHashes = 1000
