package txflow

import (
	"errors"
	"fmt"

	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/client/flags"
	codectypes "github.com/cosmos/cosmos-sdk/codec/types"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/tx/signing"
	authsigning "github.com/cosmos/cosmos-sdk/x/auth/signing"

	"github.com/missive-zone/missive/cmd/internal/cli"
)

// txConfig shows the flow each transaction that a command builds or encodes.
type txConfig struct {
	client.TxConfig
	flow *flow
}

func (c txConfig) NewTxBuilder() client.TxBuilder {
	return &builder{TxBuilder: c.TxConfig.NewTxBuilder(), flow: c.flow}
}

func (c txConfig) TxEncoder() sdk.TxEncoder {
	return func(tx sdk.Tx) ([]byte, error) {
		encoded, err := c.TxConfig.TxEncoder()(tx)
		c.flow.size = len(encoded)
		return encoded, errors.Join(err, c.flow.checkFee(tx.(sdk.FeeTx)))
	}
}

func (c txConfig) TxJSONEncoder() sdk.TxEncoder {
	return func(tx sdk.Tx) ([]byte, error) {
		c.flow.gas = tx.(sdk.FeeTx).GetGas()
		encoded, err := c.TxConfig.TxJSONEncoder()(tx)
		return encoded, errors.Join(err, c.flow.checkFee(tx.(sdk.FeeTx)))
	}
}

type builder struct {
	client.TxBuilder
	flow *flow
	// signed is set once it has signatures, if only those of a simulation.
	signed bool
}

func (b *builder) SetMsgs(given ...sdk.Msg) (err error) {
	f, msgs := b.flow, make([]sdk.Msg, len(given))
	f.built = f.sent + 1
	if typed := cli.AccountOf(f.plain, f.from); f.from != "" && !typed.Equals(f.signer()) {
		return fmt.Errorf("the arguments name %.90s as the signer, and --from names %.90s", f.text(flags.FlagFrom), f.from)
	}
	if f.text(flags.FlagFrom) == "" {
		return errors.New("name the key that signs with --from")
	}
	for i, msg := range given {
		if msgs[i], err = f.concrete(msg); err != nil {
			return err
		}
	}
	if err := f.checkLoss(msgs); err != nil {
		return err
	}
	if f.proposes() {
		if msgs, err = f.propose(msgs); err != nil {
			return err
		}
	}
	return b.TxBuilder.SetMsgs(msgs...)
}

// concrete returns a message in its own Go type, as the chain will decode it. A generated command has it in a dynamic one.
func (f *flow) concrete(msg sdk.Msg) (typed sdk.Msg, err error) {
	packed, err := codectypes.NewAnyWithValue(msg)
	if err != nil {
		return nil, err
	}
	err = f.plain.InterfaceRegistry.UnpackAny(&codectypes.Any{TypeUrl: packed.TypeUrl, Value: packed.Value}, &typed)
	return typed, err
}

// SetSignatures completes the stand-in for a multisig's signature, which the SDK leaves without its members.
func (b *builder) SetSignatures(signatures ...signing.SignatureV2) error {
	b.signed = true
	for i, signature := range signatures {
		if multi, ok := signature.Data.(*signing.MultiSignatureData); ok && multi.BitArray == nil {
			signatures[i].Data = standIn(signature.PubKey)
		}
	}
	return b.TxBuilder.SetSignatures(signatures...)
}

func (b *builder) GetTx() authsigning.Tx {
	if f := b.flow; f.guessGas && !b.signed {
		estimated, err := f.withEstimate(b.TxBuilder.GetTx().GetMsgs())
		if err == nil {
			return estimated.GetTx()
		}
		if !f.on(flags.FlagOffline) {
			f.note("Warning: the gas limit is the default of %d, as it could not be estimated: %s", flags.DefaultGasLimit, cli.Plain(err))
		}
	}
	return b.TxBuilder.GetTx()
}
