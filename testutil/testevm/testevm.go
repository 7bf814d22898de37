// Package testevm runs go-ethereum's EVM behind a JSON-RPC server on loopback,
// with contract wallets for tests. It keeps the state of every block.
package testevm

import (
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/common/hexutil"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/core/vm"
	"github.com/ethereum/go-ethereum/params"
	"github.com/holiman/uint256"
	"github.com/stretchr/testify/require"
)

// ChainID is the one that the XMTP SDK keeps for a local chain.
const ChainID = 31337

const blockGas = 30_000_000

// Chain is an EVM chain that makes one block for each transaction.
type Chain struct {
	URL string
	// Down makes the server answer 503.
	Down atomic.Bool
	// GasCap lowers the gas of an eth_call without saying so, as providers do.
	GasCap atomic.Uint64
	// Calls counts the requests for eth_call.
	Calls atomic.Int64

	t       testing.TB
	factory common.Address
	mu      sync.Mutex
	blocks  []*state.StateDB
}

// New starts a chain that has the wallets' factory, and lasts as long as the test.
func New(t testing.TB) *Chain {
	genesis, err := state.New(types.EmptyRootHash, state.NewDatabaseForTesting())
	require.NoError(t, err)
	c := &Chain{t: t, blocks: []*state.StateDB{genesis}}
	c.GasCap.Store(blockGas)
	c.factory = c.Deploy(factoryCode())
	server := httptest.NewServer(c)
	t.Cleanup(server.Close)
	c.URL = server.URL
	return c
}

// Setting returns the chain as an entry of wallets.rpcs.
func (c *Chain) Setting() string { return fmt.Sprintf("%d=%s", ChainID, c.URL) }

// Head returns the newest block.
func (c *Chain) Head() uint64 {
	c.mu.Lock()
	defer c.mu.Unlock()
	return uint64(len(c.blocks) - 1)
}

// Deploy creates a contract that has the given code.
func (c *Chain) Deploy(code []byte) common.Address {
	return c.send(common.Address{1}, nil, creationCode(nil, code))
}

// Prune forgets the state of all blocks but the newest, as a node that is no archive does.
func (c *Chain) Prune() {
	c.mu.Lock()
	defer c.mu.Unlock()
	clear(c.blocks[:len(c.blocks)-1])
}

func (c *Chain) send(from common.Address, to *common.Address, input []byte) common.Address {
	c.t.Helper()
	c.mu.Lock()
	defer c.mu.Unlock()
	next := c.blocks[len(c.blocks)-1].Copy()
	_, created, err := run(next, uint64(len(c.blocks)), from, to, input, blockGas)
	require.NoError(c.t, err)
	c.blocks = append(c.blocks, next)
	return created
}

// run executes one message, which is a creation if it goes to nobody.
func run(db *state.StateDB, block uint64, from common.Address, to *common.Address, input []byte, gas uint64) (output []byte, created common.Address, err error) {
	zero := new(big.Int)
	config := &params.ChainConfig{
		ChainID: big.NewInt(ChainID), HomesteadBlock: zero, EIP150Block: zero, EIP155Block: zero, EIP158Block: zero,
		ByzantiumBlock: zero, ConstantinopleBlock: zero, PetersburgBlock: zero, IstanbulBlock: zero, BerlinBlock: zero, LondonBlock: zero,
		ShanghaiTime: new(uint64), CancunTime: new(uint64),
	}
	context := vm.BlockContext{
		// Nobody has any ether.
		CanTransfer: func(_ vm.StateDB, _ common.Address, amount *uint256.Int) bool { return amount.IsZero() },
		Transfer:    func(vm.StateDB, common.Address, common.Address, *uint256.Int, *params.Rules) {},
		GetHash:     func(uint64) common.Hash { return common.Hash{} },
		BlockNumber: new(big.Int).SetUint64(block), GasLimit: blockGas, Difficulty: zero, BaseFee: zero, BlobBaseFee: zero, Random: &common.Hash{},
	}
	rules := config.Rules(context.BlockNumber, true, 0)
	db.Prepare(rules, from, common.Address{}, to, vm.ActivePrecompiles(rules), nil)
	defer db.Finalise(rules)
	machine := vm.NewEVM(context, db, config, vm.Config{})
	machine.SetTxContext(vm.TxContext{Origin: from, GasPrice: new(uint256.Int)})
	if to == nil {
		output, created, _, err = machine.Create(from, input, vm.NewGasBudget(gas, 0), new(uint256.Int))
	} else {
		output, _, err = machine.Call(from, *to, input, vm.NewGasBudget(gas, 0), new(uint256.Int))
	}
	return output, created, err
}

// ServeHTTP answers eth_chainId, eth_blockNumber, and eth_call at a numbered block.
func (c *Chain) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var request struct {
		ID     json.RawMessage
		Method string
		Params []json.RawMessage
	}
	if c.Down.Load() || json.NewDecoder(r.Body).Decode(&request) != nil {
		http.Error(w, "no service", http.StatusServiceUnavailable)
		return
	}
	var result any
	var err error
	switch request.Method {
	case "eth_chainId":
		result = hexutil.Uint64(ChainID)
	case "eth_blockNumber":
		result = hexutil.Uint64(c.Head())
	case "eth_call":
		result, err = c.call(request.Params)
	default:
		err = errors.New("no such method")
	}
	answer := map[string]any{"jsonrpc": "2.0", "id": request.ID}
	if err != nil {
		answer["error"] = map[string]any{"code": -32000, "message": err.Error()}
	} else {
		answer["result"] = result
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(answer) // The caller may have gone.
}

func (c *Chain) call(arguments []json.RawMessage) (hexutil.Bytes, error) {
	c.Calls.Add(1)
	message := struct {
		To          *common.Address
		Data, Input hexutil.Bytes
		Gas         hexutil.Uint64
	}{Gas: blockGas}
	var block hexutil.Uint64
	if len(arguments) != 2 || json.Unmarshal(arguments[0], &message) != nil || json.Unmarshal(arguments[1], &block) != nil {
		return nil, errors.New("invalid arguments")
	}
	if message.Input == nil {
		message.Input = message.Data
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if uint64(block) >= uint64(len(c.blocks)) || c.blocks[block] == nil {
		return nil, errors.New("the block's state is not available")
	}
	output, _, err := run(c.blocks[block].Copy(), uint64(block), common.Address{}, message.To, message.Input, min(uint64(message.Gas), c.GasCap.Load()))
	return output, err
}
