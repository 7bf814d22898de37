// Package light reads Missive chains without believing the node that answers.
//
// [Start] takes one header that a person has checked. From there a [Client]
// accepts a later header only under the validators' signatures (IBC draft §4.1,
// §4.2), and a value, or its absence, only under a Merkle proof that leads to
// such a header (§4.3). [Client.Discover] extends that trust to every chain that
// a trusted chain has registered (§5.5.4).
//
// Signatures are checked by CometBFT's light package and proofs by ICS-23.
package light
