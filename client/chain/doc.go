// Package chain connects Go programs to a Missive chain.
//
// A [Client] answers queries, wakes its callers when a block is committed, and
// fetches the proofs and signed headers that another chain needs. A [Signer]
// sends one account's transactions: it counts sequences locally, so many
// transactions can be in flight at once, and it follows each to its result.
//
//	c, err := chain.Dial(ctx, chain.Config{RPC: "http://127.0.0.1:26657"})
//	key, err := chain.KeyFromMnemonic(mnemonic)
//	signer := c.NewSigner(key)
//	result, err := signer.Send(ctx, &banktypes.MsgSend{FromAddress: signer.Address(), …})
//	balance, err := banktypes.NewQueryClient(c).Balance(ctx, request)
//
// A chain may have several addresses. The Client uses the first that is up, current
// and on the right chain, and moves on by itself.
//
// A Client believes the node that it talks to. Package light checks a node's
// answers against proofs.
package chain
