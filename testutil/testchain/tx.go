package testchain

import (
	"context"
	"fmt"
	"slices"

	errorsmod "cosmossdk.io/errors"
	abci "github.com/cometbft/cometbft/abci/types"
	clienttx "github.com/cosmos/cosmos-sdk/client/tx"
	sdk "github.com/cosmos/cosmos-sdk/types"
	"github.com/cosmos/cosmos-sdk/types/tx/signing"
	authsigning "github.com/cosmos/cosmos-sdk/x/auth/signing"
	"github.com/cosmos/gogoproto/proto"
)

// DefaultGas is the gas limit of Deliver.
const DefaultGas = 200_000_000

// Deliver commits a block with one transaction. If that fails, the error
// matches the module's registered one under errors.Is, and the result is still returned.
func (c *Chain) Deliver(signer Account, msgs ...sdk.Msg) (*abci.ExecTxResult, error) {
	return c.DeliverWithGas(signer, DefaultGas, msgs...)
}

// DeliverWithGas is Deliver with a gas limit.
func (c *Chain) DeliverWithGas(signer Account, gas uint64, msgs ...sdk.Msg) (*abci.ExecTxResult, error) {
	return c.deliver(signer, gas, Fee{}, msgs)
}

// Fee is what a transaction pays, and from whose allowance if not from its signer's account.
type Fee struct {
	Amount  sdk.Coins
	Granter sdk.AccAddress
}

// DeliverWithFee is Deliver with a fee.
func (c *Chain) DeliverWithFee(signer Account, fee Fee, msgs ...sdk.Msg) (*abci.ExecTxResult, error) {
	return c.deliver(signer, DefaultGas, fee, msgs)
}

func (c *Chain) deliver(signer Account, gas uint64, fee Fee, msgs []sdk.Msg) (*abci.ExecTxResult, error) {
	tx, err := c.encode(signer, 0, gas, fee, msgs)
	if err != nil {
		return nil, err
	}
	response, err := c.Block(tx)
	if err != nil {
		return nil, err
	}
	return response.TxResults[0], Err(response.TxResults[0])
}

// Check offers a transaction to the mempool's check. One that passes uses up
// the signer's sequence there until the next block.
func (c *Chain) Check(signer Account, msgs ...sdk.Msg) error {
	tx, err := c.Sign(signer, 0, DefaultGas, msgs...)
	if err != nil {
		return err
	}
	return c.CheckSigned(tx)
}

// CheckSigned is Check for a transaction from Sign.
func (c *Chain) CheckSigned(tx []byte) error {
	response, err := c.App.CheckTx(&abci.RequestCheckTx{Tx: tx})
	if err != nil {
		return err
	}
	return Err(&abci.ExecTxResult{Codespace: response.Codespace, Code: response.Code, Log: response.Log})
}

// Sign returns a transaction for Block. ahead is the number of the signer's
// transactions that will run before it and are not yet committed.
func (c *Chain) Sign(signer Account, ahead, gas uint64, msgs ...sdk.Msg) ([]byte, error) {
	return c.encode(signer, ahead, gas, Fee{}, msgs)
}

func (c *Chain) encode(signer Account, ahead, gas uint64, fee Fee, msgs []sdk.Msg) ([]byte, error) {
	account := c.App.AccountKeeper.GetAccount(c.Ctx(), signer.Address)
	if account == nil {
		return nil, fmt.Errorf("%s has no account on %s: send it tokens first", signer, c.ID)
	}
	tx, err := c.sign(signer, account.GetAccountNumber(), account.GetSequence()+ahead, gas, fee, msgs...)
	if err != nil {
		return nil, err
	}
	return c.App.TxConfig.TxEncoder()(tx)
}

func (c *Chain) sign(signer Account, number, sequence, gas uint64, fee Fee, msgs ...sdk.Msg) (sdk.Tx, error) {
	const mode = signing.SignMode_SIGN_MODE_DIRECT
	builder := c.App.TxConfig.NewTxBuilder()
	builder.SetGasLimit(gas)
	builder.SetFeeAmount(fee.Amount)
	builder.SetFeeGranter(fee.Granter)
	if err := builder.SetMsgs(msgs...); err != nil {
		return nil, err
	}
	// The signed bytes include the signer's key and mode, so those go in first.
	unsigned := signing.SignatureV2{PubKey: signer.Key.PubKey(), Data: &signing.SingleSignatureData{SignMode: mode}, Sequence: sequence}
	if err := builder.SetSignatures(unsigned); err != nil {
		return nil, err
	}
	data := authsigning.SignerData{Address: signer.String(), ChainID: c.ID, AccountNumber: number, Sequence: sequence, PubKey: unsigned.PubKey}
	signature, err := clienttx.SignWithPrivKey(context.Background(), mode, data, builder, signer.Key, c.App.TxConfig, sequence)
	if err != nil {
		return nil, err
	}
	return builder.GetTx(), builder.SetSignatures(signature)
}

// Err returns a transaction's failure as the registered error, or nil.
func Err(result *abci.ExecTxResult) error {
	if result.IsOK() {
		return nil
	}
	return errorsmod.ABCIError(result.Codespace, result.Code, result.Log)
}

// Response decodes the answer to the transaction's message at index into response.
func Response(result *abci.ExecTxResult, index int, response proto.Message) error {
	var data sdk.TxMsgData
	if err := data.Unmarshal(result.Data); err != nil {
		return err
	}
	if index >= len(data.MsgResponses) {
		return fmt.Errorf("no response %d among %d", index, len(data.MsgResponses))
	}
	return proto.Unmarshal(data.MsgResponses[index].Value, response)
}

// Events returns the typed events of one type, in order.
func Events[T proto.Message](events []abci.Event) ([]T, error) {
	var found []T
	var zero T
	for _, event := range events {
		if event.Type != proto.MessageName(zero) {
			continue
		}
		// baseapp marks the events of block hooks with an attribute that is not JSON.
		event.Attributes = slices.DeleteFunc(slices.Clone(event.Attributes), func(a abci.EventAttribute) bool { return a.Key == "mode" })
		parsed, err := sdk.ParseTypedEvent(event)
		if err != nil {
			return nil, err
		}
		found = append(found, parsed.(T))
	}
	return found, nil
}
