package txflow

import (
	"context"
	"errors"
	"time"

	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	clienttx "github.com/cosmos/cosmos-sdk/client/tx"
	"github.com/cosmos/cosmos-sdk/crypto/keyring"
	"github.com/cosmos/cosmos-sdk/crypto/keys/secp256k1"
	cryptotypes "github.com/cosmos/cosmos-sdk/crypto/types"
	"github.com/cosmos/cosmos-sdk/crypto/types/multisig"
	sdk "github.com/cosmos/cosmos-sdk/types"
	txtypes "github.com/cosmos/cosmos-sdk/types/tx"
	"github.com/cosmos/cosmos-sdk/types/tx/signing"
	authclient "github.com/cosmos/cosmos-sdk/x/auth/client"

	"github.com/missive-zone/missive/cmd/internal/cli"
)

// estimatePatience is how long a generated transaction waits for a node that it can do without.
const estimatePatience = 3 * time.Second

// simulationKeys has a key for a signer that --from gives only as an address.
// The SDK looks that up by the empty name, for its public key.
type simulationKeys struct {
	keyring.Keyring
	flow *flow
}

func (k simulationKeys) Key(name string) (*keyring.Record, error) {
	if name != "" || k.flow.signer() == nil {
		return k.Keyring.Key(name)
	}
	return keyring.NewOfflineRecord("", k.flow.publicKey(k.flow.signer()))
}

// publicKey returns an account's key as the chain or the keyring knows it, or else a blank one of the usual kind.
func (f *flow) publicKey(account sdk.AccAddress) cryptotypes.PubKey {
	if known, err := f.plain.AccountRetriever.GetAccount(f.plain, account); err == nil && known.GetPubKey() != nil {
		return known.GetPubKey()
	}
	if record := cli.KeyOf(f.plain, account.String()); record != nil {
		if key, err := record.GetPubKey(); err == nil {
			return key
		}
	}
	return &secp256k1.PubKey{Key: make([]byte, secp256k1.PubKeySize)}
}

// standIn is an empty signature that costs as much gas as the dearest real one: every member of a multisig may sign.
func standIn(key cryptotypes.PubKey) signing.SignatureData {
	group, ok := key.(multisig.PubKey)
	if !ok {
		return &signing.SingleSignatureData{SignMode: signing.SignMode_SIGN_MODE_LEGACY_AMINO_JSON}
	}
	all := multisig.NewMultisig(len(group.GetPubKeys()))
	for i, member := range group.GetPubKeys() {
		multisig.AddSignature(all, standIn(member), i)
	}
	return all
}

// simulate runs a transaction with a stand-in for each of its signers, and returns the gas to give it.
func (f *flow) simulate(unsigned client.TxBuilder) (uint64, error) {
	signers, err := unsigned.GetTx().GetSigners()
	if err != nil {
		return 0, err
	}
	signatures := make([]signing.SignatureV2, len(signers))
	for i, signer := range signers {
		_, sequence, err := f.plain.AccountRetriever.GetAccountNumberSequence(f.plain, signer)
		if err != nil {
			return 0, err
		}
		key := f.publicKey(signer)
		signatures[i] = signing.SignatureV2{PubKey: key, Data: standIn(key), Sequence: sequence}
	}
	if err := unsigned.SetSignatures(signatures...); err != nil {
		return 0, err
	}
	encoded, err := f.plain.TxConfig.TxEncoder()(unsigned.GetTx())
	if err != nil {
		return 0, err
	}
	response, err := txtypes.NewServiceClient(f.plain).Simulate(f.cmd.Context(), &txtypes.SimulateRequest{TxBytes: encoded})
	if err != nil {
		return 0, err
	}
	return uint64(f.plain.Viper.GetFloat64(flags.FlagGasAdjustment) * float64(response.GasInfo.GasUsed)), nil
}

// withEstimate builds a transaction with the gas that it needs today, or the default if that is more.
func (f *flow) withEstimate(msgs []sdk.Msg) (client.TxBuilder, error) {
	if f.on(flags.FlagOffline) || f.plain.Client == nil {
		return nil, errors.New("no node is set")
	}
	ctx, cancel := context.WithTimeout(f.cmd.Context(), estimatePatience)
	defer cancel()
	if _, err := f.plain.Client.ABCIInfo(ctx); err != nil {
		return nil, err
	}
	clientCtx, err := client.GetClientTxContext(f.cmd)
	if err != nil {
		return nil, err
	}
	factory, err := clienttx.NewFactoryCLI(clientCtx.WithTxConfig(f.plain.TxConfig), f.cmd.Flags())
	if err != nil {
		return nil, err
	}
	trial, err := factory.BuildUnsignedTx(msgs...)
	if err != nil {
		return nil, err
	}
	gas, err := f.simulate(trial)
	if err != nil {
		return nil, err
	}
	return factory.WithGas(max(gas, flags.DefaultGasLimit)).BuildUnsignedTx(msgs...)
}

// simulateFile is `tx broadcast --dry-run`, at which the SDK would send the transaction.
func (f *flow) simulateFile(path string) error {
	tx, err := authclient.ReadTxFromFile(f.plain, path)
	if err != nil {
		return err
	}
	unsigned, err := f.plain.TxConfig.WrapTxBuilder(tx)
	if err != nil {
		return err
	}
	if f.gas, err = f.simulate(unsigned); err != nil {
		return err
	}
	return f.printEstimate()
}

// givenNumbers honours --account-number and --sequence, which the SDK reads only with --offline.
type givenNumbers struct {
	client.AccountRetriever
	flow *flow
}

func (g givenNumbers) GetAccountNumberSequence(clientCtx client.Context, account sdk.AccAddress) (number, sequence uint64, err error) {
	number, sequence, err = g.AccountRetriever.GetAccountNumberSequence(clientCtx, account)
	for name, value := range map[string]*uint64{flags.FlagAccountNumber: &number, flags.FlagSequence: &sequence} {
		// A generated transaction holds neither, and is simulated as the account stands.
		if set := g.flow.cmd.Flags(); err == nil && set.Changed(name) && !clientCtx.GenerateOnly {
			*value, err = set.GetUint64(name)
		}
	}
	return number, sequence, err
}
