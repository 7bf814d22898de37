package types

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/ethereum/go-ethereum/common"

	"github.com/missive-zone/missive/pkg/envelope"
)

// Majority returns how many of the enabled nodes are more than half.
func Majority(enabled int) int { return enabled/2 + 1 }

// CheckSigned returns nil if at least needed distinct nodes, and never none, signed the digest.
// A signature is as envelope.RecoverKey takes it. One that is no listed node's is passed
// over, as its node may have been disabled since. Each costs up to one key recovery, which
// the caller charges for. The digest must start with a label of its purpose, and name the chain.
func CheckSigned(enabled []Node, needed int, digest common.Hash, signatures [][]byte) error {
	if len(signatures) > MaxEnabledNodes {
		return fmt.Errorf("it has %d signatures of nodes, and the limit is %d", len(signatures), MaxEnabledNodes)
	}
	needed = max(needed, 1)
	signed := map[int]bool{}
	for _, signature := range signatures {
		key, err := envelope.RecoverKey(digest, signature)
		if err != nil {
			continue
		}
		if i := slices.IndexFunc(enabled, func(n Node) bool { return bytes.Equal(n.PublicKey, key) }); i >= 0 {
			signed[i] = true
		}
		if len(signed) == needed {
			return nil
		}
	}
	return fmt.Errorf("%d of the %d enabled nodes signed, and it takes %d", len(signed), len(enabled), needed)
}
