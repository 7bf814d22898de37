package identity_test

import (
	"bytes"
	"encoding/asn1"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/stretchr/testify/require"

	"github.com/missive-zone/missive/pkg/identity"
	it "github.com/missive-zone/missive/pkg/identity/identitytest"
	"github.com/missive-zone/missive/pkg/xmtppb/associations"
)

// contractOn is a contract wallet at the address of a signer.
func contractOn(chainID uint64, at it.Signer) it.Signer {
	return it.Contract(chainID, common.HexToAddress(at.Value).Hex(), 7, func(hash []byte) []byte { return slices.Concat(hash, []byte(at.Value)) })
}

func vouch(t *testing.T, log *identity.Log, message *associations.IdentityUpdate) error {
	update, err := identity.Decode(encode(t, message))
	require.NoError(t, err)
	return log.AppendVouched(update)
}

func TestContractWalletKeepsToItsChain(t *testing.T) {
	var log identity.Log
	safe, inbox := contractOn(10, alice), it.NewInbox(alice, 1)
	registration := inbox.Update(it.Create(safe, 1), it.Add(safe, phone), it.Add(phone, bob), it.Add(phone, contractOn(1, carol)))
	require.ErrorIs(t, appendEncoded(&log, encode(t, registration)), identity.ErrSmartContractWallet)
	require.NoError(t, vouch(t, &log, registration))
	require.Equal(t, []identity.Member{
		{Identifier: alice.Identifier, ChainID: 10}, {Identifier: phone.Identifier, AddedBy: alice.Identifier},
		{Identifier: bob.Identifier, AddedBy: phone.Identifier}, {Identifier: carol.Identifier, AddedBy: phone.Identifier, ChainID: 1},
	}, log.State().Members)

	for _, action := range []it.Action{
		it.Add(contractOn(1, alice), laptop), it.Add(alice, laptop), it.Add(contractOn(1, bob), laptop), it.Add(contractOn(10, carol), laptop),
		it.Revoke(contractOn(1, alice), phone), it.ChangeRecovery(alice, bob),
	} {
		require.ErrorContains(t, vouch(t, &log, inbox.Update(action)), "joined as")
	}
	require.NoError(t, vouch(t, &log, inbox.Update(it.Add(contractOn(1, carol), laptop), it.Revoke(safe, phone), it.ChangeRecovery(safe, bob))))
}

func TestContractSignaturesAreUsedOnce(t *testing.T) {
	var log identity.Log
	safe, inbox := contractOn(10, carol), it.NewInbox(alice, 1)
	first := inbox.Update(it.Create(alice, 1), it.Add(alice, phone), it.Add(phone, passkey), it.Add(phone, safe))
	require.NoError(t, vouch(t, &log, first))

	byWallet := first.Actions[0].GetCreateInbox().InitialIdentifierSignature.GetErc_191().Bytes
	twin := slices.Clone(byWallet)
	negateS(twin)
	var byPasskey struct{ R, S *big.Int }
	_, err := asn1.Unmarshal(first.Actions[2].GetAdd().NewMemberSignature.GetPasskey().Signature, &byPasskey)
	require.NoError(t, err)
	for name, used := range map[string][]byte{
		"a wallet's": byWallet, "its twin": twin,
		"an installation's": first.Actions[1].GetAdd().NewMemberSignature.GetInstallationKey().Bytes,
		"a passkey's":       append(byPasskey.R.FillBytes(make([]byte, 32)), byPasskey.S.FillBytes(make([]byte, 32))...),
		"a contract's":      first.Actions[3].GetAdd().NewMemberSignature.GetErc_6492().Signature,
	} {
		lax := it.Contract(1, bob.Value, 1, func([]byte) []byte { return used })
		require.ErrorIs(t, vouch(t, &log, inbox.Update(it.Add(phone, lax))), identity.ErrReplay, name)
	}

	revoke := inbox.Update(it.Revoke(safe, phone))
	require.NoError(t, vouch(t, &log, inbox.Update(it.ChangeRecovery(alice, safe))))
	require.NoError(t, vouch(t, &log, revoke))
	again := revoke.Actions[0].GetRevoke().RecoveryIdentifierSignature.GetErc_6492()
	again.Signature, again.BlockNumber = append(again.Signature, 0), 8
	require.ErrorIs(t, vouch(t, &log, revoke), identity.ErrReplay, "the same text in another encoding")
}

func TestContractSignaturesAreListedAndLimited(t *testing.T) {
	safe, inbox := contractOn(10, alice), it.NewInbox(alice, 1)
	actions := []it.Action{it.Create(safe, 1), it.Add(safe, phone)}
	for i := 1; i <= identity.MaxContractSignatures; i++ {
		claims, err := identity.ContractSignatures(encode(t, inbox.Update(actions...)))
		require.NoError(t, err)
		require.Len(t, claims, i)
		actions = append(actions, it.Add(phone, contractOn(1, it.Wallet(fmt.Sprint(i)))))
	}
	_, err := identity.ContractSignatures(encode(t, inbox.Update(actions...)))
	require.ErrorContains(t, err, "at most 4")

	hash := make([]byte, 32)
	for _, account := range []string{
		"", "eip155:1", "cosmos:1:" + alice.Value, "eip155:0:" + alice.Value, "eip155:01:" + alice.Value, "eip155:+1:" + alice.Value,
		"eip155:18446744073709551616:" + alice.Value, "eip155:1:" + alice.Value[2:], "eip155:1:" + strings.ToUpper(alice.Value), "eip155:1:" + alice.Value + ":",
	} {
		_, err := identity.NewContractSignature(account, 1, hash, nil)
		require.ErrorContains(t, err, "is not eip155:CHAIN:ADDRESS", account)
	}
	_, err = identity.NewContractSignature("eip155:1:"+alice.Value, 1, hash[1:], nil)
	require.ErrorContains(t, err, "31 bytes")
	_, err = identity.NewContractSignature("eip155:1:"+alice.Value, 1, hash, bytes.Repeat([]byte{1}, identity.MaxContractSignatureBytes+1))
	require.ErrorContains(t, err, "the limit is 16384")
}

// FuzzContractSignatures holds that nothing is taken on trust without being listed for a check.
func FuzzContractSignatures(f *testing.F) {
	safe := contractOn(10, alice)
	f.Add(encode(f, it.NewInbox(safe, 0).Update(it.Create(safe, 0), it.Add(safe, contractOn(1, bob)), it.Revoke(safe, phone))))
	f.Fuzz(func(t *testing.T, encoded []byte) {
		claims, _ := identity.ContractSignatures(encoded)
		if update, err := identity.Decode(encoded); err == nil {
			if verified, err := update.VerifyVouched(); err == nil {
				require.Equal(t, verified.Vouched(), len(claims) > 0)
			}
		}
	})
}
