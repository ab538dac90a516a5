function mpc = lossy
% The outputs include 100 MW of losses, of which the slack supplies only 40.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
2 2 0 0 0 0 1 1 0 230 1 1.1 0.9;
3 1 2000 100 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [
1 40 0 9000 -9000 1 100 1 100 20;
2 2060 0 9000 -9000 1 100 1 3000 0;
];
mpc.branch = [
1 3 0.001 0.01 0 500 0 0 0 0 1 -360 360;
2 3 0.005 0.02 0 3000 0 0 0 0 1 -360 360;
2 3 0.005 0.02 0 3000 0 0 0 0 1 -360 360;
];
