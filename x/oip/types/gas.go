package types

import (
	"strings"

	"github.com/missive-zone/missive/pkg/oip"
)

// GasItems counts a threshold signature for the chain's gas schedule. It takes ten times as long as the rest of a message.
func (m *MsgSubmit) GasItems() uint64 {
	// Parsing is slow, and only an escape can spell the word otherwise.
	if !strings.Contains(m.Message, string(oip.SignatureThreshold)) && !strings.Contains(m.Message, `\u`) {
		return 0
	}
	if message, err := oip.Parse([]byte(m.Message)); err != nil || message.Header.SignatureType != oip.SignatureThreshold {
		return 0
	}
	return 1
}

// GasItems counts the charter's proofs of possession, each of which takes as long as a threshold signature.
func (m *MsgRegulateToken) GasItems() (proofs uint64) {
	charter, err := Charter{Json: m.Charter}.Decode()
	if err != nil {
		return 0
	}
	for _, node := range charter.Nodes() {
		if node.BLSPublicKey != "" {
			proofs++
		}
	}
	return proofs
}
