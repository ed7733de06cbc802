// SPDX-License-Identifier: MIT
pragma solidity 0.8.29;

interface Usdc {
    function transfer(address to, uint256 value) external returns (bool);
    function receiveWithAuthorization(
        address from,
        address to,
        uint256 value,
        uint256 validAfter,
        uint256 validBefore,
        bytes32 nonce,
        bytes calldata signature
    ) external;
}

/// A stand-in for the Commerce Payments escrow and for its collector, which no package has. It takes whole amounts
/// and no fees. The tests put this code at the addresses of both, in either version.
contract Escrow {
    struct Terms {
        address operator;
        address payer;
        address receiver;
        address token;
        uint120 maxAmount;
        uint48 preApprovalExpiry;
        uint48 authorizationExpiry;
        uint48 refundExpiry;
        uint16 minFeeBps;
        uint16 maxFeeBps;
        address feeReceiver;
        uint256 salt;
    }

    struct Balance {
        bool collected;
        uint120 capturable;
        uint120 refundable;
    }

    string private constant TERMS = "PaymentInfo(address operator,address payer,address receiver,address token,"
        "uint120 maxAmount,uint48 preApprovalExpiry,uint48 authorizationExpiry,uint48 refundExpiry,"
        "uint16 minFeeBps,uint16 maxFeeBps,address feeReceiver,uint256 salt)";
    address private constant VERSION_1_0 = 0xBdEA0D1bcC5966192B070Fdf62aB4EF5b4420cff;

    mapping(bytes32 => Balance) public paymentState;

    event PaymentAuthorized(bytes32 indexed hash, Terms terms, uint256 amount, address collector);

    function getHash(Terms memory terms) public view returns (bytes32) {
        bytes32 inner = keccak256(abi.encode(keccak256(bytes(TERMS)), terms));
        return keccak256(abi.encode(block.chainid, address(this), inner));
    }

    function authorize(Terms memory terms, uint256 amount, address collector, bytes memory signature) external {
        bytes32 hash = getHash(terms);
        require(msg.sender == terms.operator && amount == terms.maxAmount && !paymentState[hash].collected);
        require(block.timestamp < terms.preApprovalExpiry && terms.preApprovalExpiry <= terms.authorizationExpiry);
        require(terms.authorizationExpiry <= terms.refundExpiry);
        paymentState[hash] = Balance(true, terms.maxAmount, 0);
        emit PaymentAuthorized(hash, terms, amount, collector);

        address payer = terms.payer;
        terms.payer = address(0);
        Escrow(collector).collect(terms, payer, getHash(terms), signature);
    }

    function collect(Terms memory terms, address payer, bytes32 nonce, bytes memory signature) external {
        Usdc token = Usdc(terms.token);
        token.receiveWithAuthorization(payer, address(this), terms.maxAmount, 0, terms.preApprovalExpiry, nonce, signature);
        token.transfer(msg.sender, terms.maxAmount);
    }

    function capture(Terms memory terms, uint256 amount, uint16 feeBps, address) external {
        require(address(this) == VERSION_1_0 && feeBps == 0);
        pay(terms, amount);
    }

    function capture(Terms memory terms, uint256 amount, uint256 feeAmount, address) external {
        require(address(this) != VERSION_1_0 && feeAmount == 0);
        pay(terms, amount);
    }

    function void(Terms memory terms) external {
        require(msg.sender == terms.operator);
        release(terms, terms.payer);
    }

    function reclaim(Terms memory terms) external {
        require(msg.sender == terms.payer && block.timestamp >= terms.authorizationExpiry);
        release(terms, terms.payer);
    }

    function pay(Terms memory terms, uint256 amount) private {
        require(msg.sender == terms.operator && amount == terms.maxAmount && block.timestamp < terms.authorizationExpiry);
        release(terms, terms.receiver);
        paymentState[getHash(terms)].refundable = terms.maxAmount;
    }

    function release(Terms memory terms, address to) private {
        Balance storage balance = paymentState[getHash(terms)];
        require(balance.capturable > 0);
        balance.capturable = 0;
        Usdc(terms.token).transfer(to, terms.maxAmount);
    }
}
